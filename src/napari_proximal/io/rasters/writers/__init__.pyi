from ._blocks import is_measured as is_measured
from ._blocks import opaque_value as opaque_value
from ._losses import LossError as LossError
from ._picture import GPS_NOTE as GPS_NOTE
from ._write import FORMATS as FORMATS
from ._write import check_output as check_output
from ._write import write_raster as write_raster
