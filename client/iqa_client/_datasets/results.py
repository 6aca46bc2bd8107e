"""Results as a Parquet file, whose columns are the keys of the JSON record."""

import itertools
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from iqa_client._datasets.rows import require_extra
from iqa_client._result import Result
from iqa_core.base.errors import ImageError, IqaError, one_line
from iqa_core.base.outputs import OutputKind, claim_output
from iqa_core.pipeline.result import MEASURE_KEYS
from iqa_core.presentation.rows import PROBABILITY_PREFIX

_FORMAT, _FORMAT_KEY = 1, b"iqa_toolkit.results_format"
_GROUP_ROWS = 1000
_VERBATIM = "verbatim"
"""JSON of the values that a column's type alters: names that are not UTF-8, and mixed keys."""
_MAPS = ("index", "names")


def write_parquet(results: Iterable[Result], path: str | os.PathLike[str]) -> int:
    """Write results, without their maps, as a Parquet file. It needs the `datasets` extra.

    Args:
        results: Any number: they are not held in memory.
        path: A file on disk. Earlier results there are replaced once the last result has come.

    Returns:
        The number of rows.

    Raises:
        IqaError: `path` is a file of another kind, such as a data set, or cannot be written.
    """
    require_extra()
    kind = OutputKind("a Parquet file of results", holds_parquet_results)
    with claim_output(path, kind) as file, file.replacing() as partial:
        return dump_parquet(results, partial)


def dump_parquet(results: Iterable[Result], target: Path) -> int:
    """Like `write_parquet`, for a caller that has claimed the output."""
    import pyarrow
    import pyarrow.parquet

    layout, count = _Layout(), 0
    # The columns and the key's type are known only after the last result.
    with tempfile.TemporaryFile(
        "w+", dir=target.parent if target.is_file() or not target.exists() else None
    ) as spool:
        for result in results:
            spool.write(json.dumps(layout.add(result)) + "\n")
            count += 1
        spool.seek(0)
        schema = layout.schema()
        with (
            target.open("wb") as file,
            pyarrow.parquet.ParquetWriter(file, schema, compression="zstd") as writer,
        ):
            while lines := list(itertools.islice(spool, _GROUP_ROWS)):
                rows = [layout.to_row(json.loads(line)) for line in lines]
                writer.write_table(pyarrow.Table.from_pylist(rows, schema))
    return count


def holds_parquet_results(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is a Parquet file of results, also one that a data frame wrote again."""
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            if file.read(4) != b"PAR1":
                return False
            require_extra()
            import pyarrow.parquet

            names = set(pyarrow.parquet.read_schema(file).names)
    except (OSError, ValueError, ImageError):
        return False
    return {"path", "score", "model", "error"} <= names


def read_parquet_records(path: str | os.PathLike[str]) -> Iterator[dict[str, Any]]:
    """Yield each row as `Result.to_dict` gave it, or raise `IqaError`."""
    require_extra()
    import pyarrow.parquet

    try:
        with open(path, "rb") as file, pyarrow.parquet.ParquetFile(file) as table:
            version = int((table.schema_arrow.metadata or {}).get(_FORMAT_KEY, _FORMAT))
            if version > _FORMAT:
                raise IqaError(
                    f"{path}: is in result format {version}, which needs a later release"
                )
            for batch in table.iter_batches(_GROUP_ROWS, use_threads=False):
                yield from map(_to_record, batch.to_pylist())
    except pyarrow.ArrowException as error:
        raise IqaError(f"{path}: the Parquet file is damaged ({one_line(error)})") from error


class _Layout:
    """Finds the columns that some results need."""

    def __init__(self) -> None:
        self._labels: dict[str, None] = {}
        self._names: set[str] = set()
        self._key_types: set[type] = set()
        self._has_raw_bytes = False

    def add(self, result: Result) -> dict[str, Any]:
        record = result.to_dict()
        if not self._labels:  # a result without a score still has its model's columns
            columns = (name for name in result.to_row() if name.startswith(PROBABILITY_PREFIX))
            self._labels = {name.removeprefix(PROBABILITY_PREFIX): None for name in columns}
        self._labels |= dict.fromkeys(result.distortions)
        self._names |= record.keys()
        if result.key is not None:
            self._key_types.add(int if isinstance(result.key, int) and result.key < 2**63 else str)
        texts = (value for value in record.values() if isinstance(value, str))
        self._has_raw_bytes |= any(_as_utf8(text) != text for text in texts)
        return record

    def schema(self) -> Any:
        import pyarrow as pa

        text, number, whole = pa.string(), pa.float64(), pa.int64()
        finding = {"label": text, "box": pa.list_(whole), "area": number, "score": number}
        columns = {
            "path": text,
            "key": whole if self._key_types == {int} else text,
            "index": pa.map_(text, whole),
            "names": pa.map_(text, text),
            "width": whole,
            "height": whole,
            "score": number,
            "interval": pa.list_(number),
            "distortion": text,
            "distortions": pa.struct(dict.fromkeys(self._labels, number))
            if self._labels
            else pa.null(),
            "findings": pa.list_(pa.struct(finding)),
            "warnings": pa.list_(text),
            "error": text,
            "model": text,
        }
        optional = {
            "measures": pa.struct(dict.fromkeys(MEASURE_KEYS, number)),
            "group": whole,
            "best": pa.bool_(),
            "fingerprint": text,
        }
        columns |= {name: kind for name, kind in optional.items() if name in self._names}
        if self._has_raw_bytes or len(self._key_types) > 1:
            columns[_VERBATIM] = text
        return pa.schema(columns, {_FORMAT_KEY: str(_FORMAT)})

    def to_row(self, record: dict[str, Any]) -> dict[str, Any]:
        row = {k: _as_utf8(v) if isinstance(v, str) else v for k, v in record.items()}
        if isinstance(row.get("key"), int) and self._key_types != {int}:
            row["key"] = str(row["key"])
        altered = {name: value for name, value in record.items() if row[name] != value}
        row |= {name: list(record.get(name, {}).items()) for name in _MAPS}
        row["distortions"] = row["distortions"] or None
        return row | {_VERBATIM: json.dumps(altered) if altered else None}


def _as_utf8(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode()


def _to_record(row: dict[str, Any]) -> dict[str, Any]:
    for name in _MAPS:  # Polars writes a map back as a list of structs
        pairs = row.get(name) or []
        row[name] = dict((p["key"], p["value"]) if isinstance(p, dict) else p for p in pairs)
    probabilities = row.get("distortions") or {}
    row["distortions"] = {label: p for label, p in probabilities.items() if p is not None}
    if isinstance(key := row.get("key"), float):  # as pandas holds integers beside a null
        row["key"] = int(key) if key.is_integer() else None
    verbatim: dict[str, Any] = json.loads(row.pop(_VERBATIM, None) or "{}")
    return row | verbatim
