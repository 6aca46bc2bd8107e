"""Reading, scoring and checking what a layer holds. Nothing here imports Qt or napari."""
