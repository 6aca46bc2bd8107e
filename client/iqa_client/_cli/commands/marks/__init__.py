"""`iqa-client marks`."""
