"""Clean a data set on a Dask cluster:  python clean_dataset_dask.py FOLDER OUT [--scheduler URL]

Writes OUT/scores.csv and OUT/keep.txt, as clean_dataset.py does. It needs pandas and
dask[distributed]. Without --scheduler it starts a cluster on this machine; on a real one, each
worker needs iqa-toolkit, and must see FOLDER at the same path.
"""

import argparse
from pathlib import Path
from typing import Any

import distributed
import pandas as pd

from iqa_client import Client

SUFFIXES = {".avif", ".bmp", ".heic", ".jpeg", ".jpg", ".png", ".tif", ".tiff", ".webp"}
MOST_FILES_A_TASK = 64


def score(paths: list[str], client: Client) -> list[dict[str, Any]]:
    # Dask already runs a task on each core, so a task takes its images one at a time.
    return [result.to_row() for result in client.score_many(paths, maps=False, concurrency=1)]


def main(
    folder: Path, out: Path, at_least: float, scheduler: str | None, server: str | None
) -> None:
    paths = sorted(str(p) for p in folder.absolute().rglob("*") if p.suffix.lower() in SUFFIXES)
    if not paths:
        raise SystemExit(f"There are no images in {folder}")
    # This one client is pickled with each task. A worker loads its model, or connects, just once.
    client = Client(server)
    on_this_machine = {} if scheduler else {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(scheduler, **on_this_machine) as cluster:
        size = min(MOST_FILES_A_TASK, 1 + len(paths) // (4 * max(1, len(cluster.nthreads()))))
        shares = [paths[start : start + size] for start in range(0, len(paths), size)]
        tasks = cluster.map(score, shares, client=client, pure=False)
        distributed.progress(tasks)
        table = pd.DataFrame(row for rows in cluster.gather(tasks) for row in rows)

    out.mkdir(parents=True, exist_ok=True)
    table.to_csv(out / "scores.csv", index=False)
    scores = table["score"].astype(float).fillna(-1).groupby(table["path"]).min()
    keep = scores.index[scores >= at_least]
    (out / "keep.txt").write_text("".join(f"{path}\n" for path in keep), encoding="utf-8")
    print(f"\nKeeping {len(keep)} of {len(scores)} files; {table['error'].count()} were unreadable")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Score a folder on a Dask cluster.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--at-least", type=float, default=50)
    parser.add_argument("--scheduler", help="such as tcp://host:8786")
    parser.add_argument("--server", help="HOST:PORT of Triton, to score there")
    main(**vars(parser.parse_args()))
