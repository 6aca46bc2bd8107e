"""Clean a data set:  python clean_dataset.py FOLDER OUT [--at-least 50]

Writes OUT/scores.csv, OUT/keep.txt and a picture of each of the worst images, with its faults
marked. It needs pandas. No image is moved or changed. For shards, see clean_dataset_dask.py.
"""

import argparse
from pathlib import Path

import pandas as pd
from rich.progress import track

from iqa_client import Client

PREVIEWS = 3
SHARDS = (".tar", ".gz", ".tgz", ".bz2", ".tbz2", ".xz", ".txz", ".zst", ".zip", ".parquet", ".pq")


def main(folder: Path, out: Path, at_least: float) -> None:
    out.mkdir(parents=True, exist_ok=True)
    with Client() as client:
        # Rows are small, and without maps so is each result: a million images fit in memory.
        results = client.score_many(folder, maps=False)
        table = pd.DataFrame(result.to_row() for result in track(results, "Scoring"))
        if table.empty:
            raise SystemExit(f"There are no images in {folder}")
        table.to_csv(out / "scores.csv", index=False)
        print(table["faults"].value_counts().to_string(), end="\n\n")
        table = table[~table["path"].str.lower().str.endswith(SHARDS)]  # their rows are no files

        # A file counts by its worst plane. With one that is blank or unreadable, it has no score.
        scores = table["score"].astype(float).fillna(-1).groupby(table["path"]).min()

        # Look before trusting a threshold. In a notebook, `client.score(path)` shows this itself.
        worst = table[table["score"].notna() & (table["index"] == "")].sort_values("score")
        print(worst[["score", "faults", "path"]].head(PREVIEWS).to_string(index=False))
        for rank, path in enumerate(worst["path"].head(PREVIEWS), 1):
            client.score(path).overlay().save(out / f"worst-{rank}.jpg")

    keep = scores.index[scores >= at_least]
    (out / "keep.txt").write_text("".join(f"{path}\n" for path in keep), encoding="utf-8")
    print(f"\nKeeping {len(keep)} of {len(scores)} files; {table['error'].count()} were unreadable")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Score a folder and list the images to keep.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--at-least", type=float, default=50)
    main(**vars(parser.parse_args()))
