from ._classifier import REACH as REACH
from ._classifier import study as study
from ._classifier import teach as teach
from ._features import describe as describe
from ._lesson import Lesson as Lesson
from ._pseudo_labels import Sample as Sample
from ._uncertainty import least_sure as least_sure
