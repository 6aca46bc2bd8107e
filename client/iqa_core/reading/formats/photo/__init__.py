"""Formats of cameras, editors and the web."""
