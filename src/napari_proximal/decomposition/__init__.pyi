from ._decompose import Decomposition as Decomposition
from ._decompose import decompose as decompose
from ._decompose import solvers_for as solvers_for
