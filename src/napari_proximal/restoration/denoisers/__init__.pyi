from ._base import Denoise as Denoise
from ._base import Denoiser as Denoiser
from ._base import Workspace as Workspace
from ._table import denoiser_from as denoiser_from
from ._table import denoiser_names as denoiser_names
