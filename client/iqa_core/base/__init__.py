"""What every step stands on: errors, limits, array types, safe files and text, and threads."""
