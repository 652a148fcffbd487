from ._choice import fused_choice as fused_choice
from ._choice import fused_steps as fused_steps
from ._curvature import curvature_steps as curvature_steps
from ._curvature import recognise_counts as recognise_counts
from ._flux import flux_steps as flux_steps
from ._rof import rof_steps as rof_steps
from ._split import Reflection as Reflection
from ._variation import contrast_of as contrast_of
