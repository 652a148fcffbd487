from ._changes import DatedChanges as DatedChanges
from ._history import PlaceHistory as PlaceHistory
from ._monitoring import MOST_BY_PAIRS as MOST_BY_PAIRS
from ._monitoring import TILES_AT_ONCE as TILES_AT_ONCE
from ._monitoring import monitor as monitor
from ._series import LEAST_DAYS as LEAST_DAYS
from ._series import Acquisition as Acquisition
