"""Formats of microscopes and slide scanners, which hold stacks and pyramids."""
