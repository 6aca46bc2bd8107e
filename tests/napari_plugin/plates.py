"""A small OME-Zarr plate whose best planes are known."""

import numpy as np
import zarr

ROWS, COLUMNS = "ABC", ("01", "02", "10")


def best_plane(row, column, channel):
    return 1 + (row + column + channel) % 3


def write_plate(path, stack, rows=ROWS, columns=COLUMNS):
    """Two channels of five planes in each well. `stack` is in focus at its middle plane."""
    root = zarr.create_group(path)
    wells = [
        {"path": f"{row}/{column}", "rowIndex": down, "columnIndex": across}
        for down, row in enumerate(rows)
        for across, column in enumerate(columns)
    ]
    named = {"rows": [{"name": n} for n in rows], "columns": [{"name": n} for n in columns]}
    root.attrs["ome"] = {"version": "0.5", "plate": {**named, "wells": wells}}
    for place in wells:
        well = root.require_group(place["path"])
        well.attrs["ome"] = {"well": {"images": [{"path": "0"}]}}
        bests = [best_plane(place["rowIndex"], place["columnIndex"], c) for c in (0, 1)]
        data = np.stack([stack[np.clip(np.arange(5) + 2 - best, 0, 4)] for best in bests])
        image = well.create_group("0")
        image.create_array("0", data=data, chunks=(1, 1, *data.shape[2:]), compressors=None)
        axes = [{"name": "c", "type": "channel"}, *({"name": n, "type": "space"} for n in "zyx")]
        image.attrs["ome"] = {
            "multiscales": [{"axes": axes, "datasets": [{"path": "0"}]}],
            "omero": {"channels": [{"label": "DAPI"}, {"label": "GFP"}]},
        }
    return path
