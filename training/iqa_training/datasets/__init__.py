"""Rated images: the public databases as they are distributed, or any folder with a table."""

from iqa_training.datasets.opening import open_dataset
from iqa_training.datasets.records import Dataset, RatedImage

__all__ = ["Dataset", "RatedImage", "open_dataset"]
