"""Model bundles: the manifest, finding and checking one, and the shipped ones."""
