"""Between napari's layers and the arrays that tools take and give."""
