"""From pixels to a result: preprocessing, tiling, the graphs and fusion."""
