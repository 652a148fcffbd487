from ._direction import find_angle as find_angle
from ._split import split_stripes as split_stripes
