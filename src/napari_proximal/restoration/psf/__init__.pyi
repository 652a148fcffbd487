from ._microscope import microscope_psf as microscope_psf
from ._models import PSF_MODELS as PSF_MODELS
from ._models import check_psf as check_psf
from ._models import gaussian as gaussian
from ._models import is_psf_model as is_psf_model
from ._models import motion as motion
from ._models import psf_from_model as psf_from_model
from ._slanted_edge import edge_width as edge_width
