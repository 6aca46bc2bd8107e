"""Quality control of microscope fields: measure each one, then judge them together."""
