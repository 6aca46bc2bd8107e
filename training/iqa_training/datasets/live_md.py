"""LIVE Multiply Distorted (Jayaraman, Mittal, Moorthy and Bovik): the folder `To_Release`."""

from iqa_training.datasets.folder import Folder
from iqa_training.datasets.matlab import read_vector
from iqa_training.datasets.records import Dataset, RatedImage

MARKERS = ("Part 1/Imagelists.mat", "To_Release/Part 1/Imagelists.mat")

_PARTS = (("Part 1", "blurjpeg", "blur_jpeg"), ("Part 2", "blurnoise", "blur_noise"))


def read(folder: Folder) -> Dataset:
    """Both parts, as one data set. Raises `ValueError` for a bad list or a missing image."""
    if not folder.has(MARKERS[0]):
        folder = Folder(folder.root / "To_Release")
    images = []
    for part, subfolder, label in _PARTS:
        listing = folder.root / part / "Imagelists.mat"
        names = [str(name) for name in read_vector(listing, "distimgs")]
        ratings = read_vector(folder.root / part / "Scores.mat", "DMOSscores", len(names))
        paths = folder.locate([f"{part}/{subfolder}/{name}" for name in names], listing)
        images += [
            RatedImage(path, float(rating), name.partition("_")[0], label)
            for name, path, rating in zip(names, paths, ratings, strict=True)
        ]
    return Dataset("LIVE-MD", tuple(images), (100, 0))
