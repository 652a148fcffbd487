from ._restore import Restore as Restore
from ._restore import are_two_dates as are_two_dates
