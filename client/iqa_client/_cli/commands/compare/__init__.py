"""`iqa-client compare`."""
