from ._restore import Denoise as Denoise
