"""Arrays made in parallel and kept on disk in shards, so that an interrupted run loses little."""

import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import cv2
import numpy as np
from safetensors.numpy import load_file, save

from iqa_core.base.arrays import Tensors
from iqa_core.base.cores import usable_cores
from iqa_core.base.files import replacing
from iqa_training.progress import track


def make_shards(folder: Path, makers: dict[str, Callable[[], Tensors]]) -> list[Path]:
    """Run each picklable maker whose shard is not there yet."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {name: folder / f"{name}.safetensors" for name in makers}
    missing = [name for name, path in paths.items() if not path.exists()]
    pool = ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn"))
    try:
        jobs = [pool.submit(_write, paths[name], makers[name]) for name in missing]
        for job in track(as_completed(jobs), f"Making {folder.name}", len(jobs)):
            job.result()
    finally:
        pool.shutdown(cancel_futures=True)
    return list(paths.values())


def load_shards(paths: list[Path]) -> Tensors:
    """Each key's arrays from all shards, joined along their first axis."""
    shards = [load_file(path) for path in paths]
    return {key: np.concatenate([shard.pop(key) for shard in shards]) for key in list(shards[0])}


def stack(records: list[Tensors]) -> Tensors:
    """Each key's arrays from all records, along a new first axis."""
    return {key: np.stack([record[key] for record in records]) for key in records[0]}


def _write(path: Path, maker: Callable[[], Tensors]) -> None:
    cv2.setNumThreads(1)
    with replacing(path) as partial:
        partial.write_bytes(save(maker()))
