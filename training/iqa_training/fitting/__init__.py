"""What fitting any network needs: the loop, an optimiser, and examples kept on disk."""
