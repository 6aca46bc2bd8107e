"""Building a Triton model repository from bundles."""
