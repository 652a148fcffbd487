from ._denoiser import BM3D as BM3D
