"""Measures that need no model: focus, noise, clipping and QC from raw values; similarity."""
