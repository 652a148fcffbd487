from ._blocks import opaque_value as opaque_value
from ._write import FORMATS as FORMATS
from ._write import check_output as check_output
from ._write import write_raster as write_raster
