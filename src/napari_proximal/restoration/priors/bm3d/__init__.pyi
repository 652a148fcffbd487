from ._denoiser import BM3D as BM3D
from ._denoiser import ColouredBM3D as ColouredBM3D
