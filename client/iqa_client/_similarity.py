"""How alike is alike, kept apart so that `--help` shows it with no heavy import."""

SIMILARITY = 0.75
