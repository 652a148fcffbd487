from ._families import wavelet_names as wavelet_names
from ._frame import Frame as Frame
from ._frame import Subband as Subband
from ._table import frame_names as frame_names
from ._table import make_frame as make_frame
from ._wavelet import adapted_basis as adapted_basis
