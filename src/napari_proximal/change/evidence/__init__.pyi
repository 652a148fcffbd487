from ._calibration import calibrate as calibrate
from ._detector import Detector as Detector
from ._detector import gather as gather
from ._kinds import Planes as Planes
from ._window import Window as Window
