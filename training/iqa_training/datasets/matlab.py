"""The MATLAB files in which the LIVE databases and SIQAD keep their lists."""

from pathlib import Path

import numpy as np
from scipy.io import loadmat

from iqa_core.base.arrays import Array
from iqa_core.base.errors import one_line


def read_vector(
    path: Path, variable: str, length: int | None = None, rows: int | None = None
) -> Array:
    """A row or column of numbers, a cell array of strings, or a matrix column by column.

    Raises:
        ValueError: The file or variable cannot be read, or has not `length` entries or `rows` rows.
    """
    try:
        with path.open("rb") as file:
            variables = loadmat(file, squeeze_me=True, variable_names=[variable])
    except Exception as error:  # SciPy raises many kinds for a damaged file
        raise ValueError(f"{path}: cannot be read as a MATLAB file ({one_line(error)})") from error
    if variable not in variables:
        raise ValueError(f"{path}: has no variable {variable}")
    shape, values = np.shape(variables[variable]), np.ravel(variables[variable], order="F")
    if rows is not None and shape[:1] != (rows,):
        raise ValueError(f"{path}: {variable} has the shape {shape}, and not {rows} rows")
    if length not in (None, len(values)):
        raise ValueError(f"{path}: {variable} has {len(values)} entries, not {length}")
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise ValueError(f"{path}: {variable} has an entry that is not a number")
    return values
