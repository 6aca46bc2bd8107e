"""One module a command. Each imports what it needs late, so that `--help` works without torch."""
