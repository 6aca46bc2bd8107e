"""Where results go: filters, formats, files, sidecars, progress and the exit status."""
