from ._decompose import Decomposition as Decomposition
from ._decompose import decompose as decompose
