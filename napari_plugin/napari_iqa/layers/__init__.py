"""napari layers: those that are read from, and those that the panel draws."""
