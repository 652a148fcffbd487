from ._appearance import upright as upright
from ._ome import parse_ome as parse_ome
from ._picture import orientation_of as orientation_of
from ._read import expand as expand
from ._read import open_raster as open_raster
from ._table import kind_of as kind_of
from ._tiff import is_plain_tiff as is_plain_tiff
