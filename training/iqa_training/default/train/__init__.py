"""Fitting the trunk and the heads, and measuring them on held-out data."""
