"""Score shards on a Dask cluster:  python clean_dataset_dask.py SHARDS OUT [--scheduler URL]

SHARDS is a folder, a glob or a bucket's URL. Each tar, zip or Parquet file there is one task, and
gets one Parquet file of results in OUT. Run it again to do only the shards that have none.

It needs the datasets extra and dask[distributed]. Without --scheduler it starts a cluster on this
machine. On a real one, each worker needs iqa-toolkit, and must see SHARDS and OUT at these paths.
"""

import argparse
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import distributed
import fsspec

from iqa_client import Client, ImageError, Result, write_parquet

SUFFIXES = (".tar", ".tar.gz", ".tgz", ".zip", ".parquet")


def score_shard(shard: str, target: Path, client: Client, concurrency: int | None) -> Counter[str]:
    counts: Counter[str] = Counter()

    def results() -> Iterator[Result]:
        for result in client.score_many(shard, maps=False, concurrency=concurrency):
            counts["unreadable" if result.error else "readable"] += 1
            # An error without a key is the shard's own. A cut one keeps the rows before the cut;
            # after any other, such as a store that is down, the next run should try again.
            if result.key is None and "cut short" not in str(result.error):
                raise ImageError(result.error)
            yield result

    write_parquet(results(), target)  # whole or not at all, so a killed worker leaves no half
    return counts


def find_shards(pattern: str) -> list[str]:
    store, path = fsspec.url_to_fs(pattern)
    names = store.find(path) if store.isdir(path) else store.glob(path)
    names = sorted(name for name in names if name.lower().endswith(SUFFIXES))
    # img2dataset puts a table of metadata, without images, beside each tar.
    metadata = {name.removesuffix(".tar") + ".parquet" for name in names if name.endswith(".tar")}
    names = [name for name in names if name not in metadata]
    return [store.unstrip_protocol(name) for name in names] if "://" in pattern else names


def main(shards: str, out: Path, scheduler: str | None, server: str | None) -> None:
    out = out.absolute()
    names = [name for name in find_shards(shards) if Path(name).parent != out]
    if not names:
        raise SystemExit(f"There are no shards in {shards}")
    out.mkdir(parents=True, exist_ok=True)
    root = os.path.commonpath([Path(name).parent for name in names])
    targets = {n: out / ("--".join(Path(n).relative_to(root).parts) + ".parquet") for n in names}

    # The client is pickled with each task. A worker loads its model, or connects, just once.
    client = Client(server)
    # Dask already runs a task on each core; a server wants several requests in flight.
    concurrency = None if server else 1
    local = {} if scheduler else {"host": "127.0.0.1", "dashboard_address": None}
    totals: Counter[str] = Counter()
    with distributed.Client(scheduler, **local) as cluster:
        tasks = {
            cluster.submit(score_shard, name, target, client, concurrency, pure=False): name
            for name, target in targets.items()
            if not target.exists()
        }
        for task in distributed.as_completed(tasks):
            if error := task.exception():
                print(f"{tasks[task]}: {error}")
            totals.update({"failed": 1} if error else task.result())
    print(f"Scored {len(tasks) - totals['failed']} of {len(names)} shards into {out}: ", end="")
    print(f"{totals['readable']} rows, and {totals['unreadable']} that could not be read")
    if totals["failed"]:
        raise SystemExit(f"{totals['failed']} shards failed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Score shards on a Dask cluster.")
    parser.add_argument("shards", help="a folder, a glob or a URL")
    parser.add_argument("out", type=Path)
    parser.add_argument("--scheduler", help="such as tcp://host:8786")
    parser.add_argument("--server", help="HOST:PORT of Triton, to score there")
    main(**vars(parser.parse_args()))
