from ._caption import Caption as Caption
from ._comparison import LayerComparison as LayerComparison
from ._figure import FigureMap as FigureMap
from ._figure_dialog import FigureDialog as FigureDialog
from ._screen import Mode as Mode
from ._widget import CompareLayers as CompareLayers
from ._widget import compare_with as compare_with
