"""File formats: a module for each, and the registry that picks one."""
