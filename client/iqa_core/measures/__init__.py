"""Measures that need no model: focus, noise and clipping from raw values, and likeness."""
