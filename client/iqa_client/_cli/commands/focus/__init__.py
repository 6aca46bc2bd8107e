"""`iqa-client focus`."""
