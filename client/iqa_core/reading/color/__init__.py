"""Colour conversions: from a file's samples to 8-bit sRGB."""
