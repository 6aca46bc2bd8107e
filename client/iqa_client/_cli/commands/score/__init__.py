"""`iqa-client score`."""
