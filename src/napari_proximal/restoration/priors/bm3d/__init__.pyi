from ._filter import BM3D as BM3D
