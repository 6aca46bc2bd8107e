"""napari's colour maps for each kind of map. Colour-blind readers can follow both."""

COLOUR_MAPS = {"quality": "viridis", "probability": "inferno"}
