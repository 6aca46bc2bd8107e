"""One module a paper, and the layers that they share."""
