"""The MATLAB files in which the LIVE databases keep their lists."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from iqa_core.base.arrays import Array
from iqa_core.base.errors import one_line


def read_vector(path: Path, variable: str, length: int | None = None) -> Array:
    """A row or column of numbers, or a cell array of strings."""
    try:
        with path.open("rb") as file:
            variables = loadmat(file, squeeze_me=True, variable_names=[variable])
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise ValueError(f"{path}: cannot be read as a MATLAB file ({one_line(error)})") from error
    if variable not in variables:
        raise ValueError(f"{path}: has no variable {variable}")
    values = np.ravel(variables[variable])
    if length not in (None, len(values)):
        raise ValueError(f"{path}: {variable} has {len(values)} entries, not {length}")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise ValueError(f"{path}: {variable} has an entry that is not a number")
    return values
