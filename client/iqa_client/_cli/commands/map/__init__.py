"""`iqa-client map`."""
