from ._widget import DetectChanges as DetectChanges
from ._widget import MonitorChanges as MonitorChanges
