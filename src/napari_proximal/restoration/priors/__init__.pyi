from ._run import run_auto as run_auto
from ._watch import Passes as Passes
from ._watch import Watch as Watch
