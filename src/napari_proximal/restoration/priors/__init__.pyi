from ._own_denoiser import OwnDenoiser as OwnDenoiser
from ._plug_and_play import PlugAndPlay as PlugAndPlay
from ._table import check_prior as check_prior
from ._table import prior_names as prior_names
from ._table import prior_of as prior_of
from ._table import with_default_prior as with_default_prior
