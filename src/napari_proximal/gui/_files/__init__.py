"""Files into the viewer and out of it."""
