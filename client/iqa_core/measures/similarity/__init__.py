"""How similar two images are, and which of them is sharper."""
