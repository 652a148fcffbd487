from ._base import NoiseModel as NoiseModel
from ._blocks import SIDE as SIDE
from ._blocks import dct_matrix as dct_matrix
from ._level import estimate_sigma as estimate_sigma
from ._outliers import impulse_probability as impulse_probability
from ._survey import Survey as Survey
from ._table import noise_of as noise_of
