from ._contents import Jpeg as Jpeg
from ._contents import JpegTransform as JpegTransform
from ._contents import from_pixels as from_pixels
from ._contents import to_planes as to_planes
from ._file import is_jpeg as is_jpeg
from ._file import read_jpeg as read_jpeg
