"""Plates: what instruments put in file names, and the fields that files hold."""
