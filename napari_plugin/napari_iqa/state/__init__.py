"""What the widgets show: it follows the viewer, and runs its work off the main thread."""
