from ._widget import DetectChanges as DetectChanges
