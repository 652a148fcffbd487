from ._base import Prior as Prior
from ._convex import ConvexPrior as ConvexPrior
from ._half_quadratic import half_quadratic as half_quadratic
from ._plug_and_play import PlugAndPlay as PlugAndPlay
from ._table import PRIORS as PRIORS
from ._table import prior_from as prior_from
from ._table import prior_kind as prior_kind
from ._table import prior_names as prior_names
