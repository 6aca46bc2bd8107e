"""`iqa-client qc`."""
