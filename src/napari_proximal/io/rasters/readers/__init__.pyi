from ._appearance import upright as upright
from ._ome import parse_ome as parse_ome
from ._picture import orientation_of as orientation_of
from ._table import expand as expand
from ._table import kind_of as kind_of
from ._table import open_raster as open_raster
from ._tiff import is_plain_tiff as is_plain_tiff
