from ._jpeg import is_turned as is_turned
from ._read import expand as expand
from ._read import kind_of as kind_of
from ._read import open_raster as open_raster
from ._tiff import MICRONS as MICRONS
from ._tiff import needs_codecs as needs_codecs
