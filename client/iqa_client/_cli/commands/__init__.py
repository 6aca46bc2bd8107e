"""The commands. Each imports what it needs late, so that `--help` answers at once."""
