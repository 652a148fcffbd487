name: napari-proximal
display_name: Proximal
contributions: {}
