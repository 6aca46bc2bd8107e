"""Running the networks on an NVIDIA GPU. `selection.select_device` is the way in."""
