"""The networks: the frozen trunk, the two heads and the kernel ridge head."""
