from ._points import read_labelled_points as read_labelled_points
from ._psf import TEXT_SEPARATORS as TEXT_SEPARATORS
from ._psf import open_psf as open_psf
from ._psf import read_psf as read_psf
from ._psf import write_psf as write_psf
from ._read import read_positions as read_positions
from ._read import read_samples as read_samples
from ._read import read_tie_points as read_tie_points
