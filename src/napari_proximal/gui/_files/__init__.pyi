from ._reader import open_paths as open_paths
from ._reader import raster_layer as raster_layer
