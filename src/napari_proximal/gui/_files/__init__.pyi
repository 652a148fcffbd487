from ._layers import raster_layer as raster_layer
from ._layers import raster_layers as raster_layers
from ._reader import open_paths as open_paths
from ._save import ask_to_save as ask_to_save
