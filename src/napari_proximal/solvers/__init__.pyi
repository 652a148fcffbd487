from ._driver import Solution as Solution
from ._problem import Problem as Problem
from ._problem import Term as Term
from ._solve import solve as solve
from ._table import applicable_solvers as applicable_solvers
from ._table import solver_names as solver_names
