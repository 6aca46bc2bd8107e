"""The `large` model: the default, with a second head that also reads SigLIP 2's features."""
