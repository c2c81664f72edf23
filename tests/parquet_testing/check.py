#!/usr/bin/env python3
"""Check the orthoql command on the Parquet files in a folder, such as those of apache/parquet-testing.

    check.py ORTHOQL FOLDER

Each file must read with pyarrow's values. For each ordered column, range queries must give the same
rows from a scan without statistics, a pruned scan and an index, and as many as pyarrow's values do.
"""

import argparse
import json
import math
import random
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
NAN = (1, 0.0)
# Spark wrote the year 290000 with negative nanoseconds, which pyarrow misreads. By file, column and row.
CORRECTIONS = {("int96_from_spark.parquet", "a", 5): 9_089_380_393_200_000_000_000}
Condition = tuple[str, Callable[[Any], bool]]


class Mismatch(Exception):
    """The command's answer is not the right one."""


def quoted(text: str, mark: str) -> str:
    return mark + text.replace(mark, mark * 2) + mark


def run(command: str, statements: list[str]) -> list[str]:
    script = "".join(f"{statement};\n" for statement in ["SET auto_index = false", *statements])
    done = subprocess.run([command, "--format", "jsonl"], input=script, capture_output=True, text=True, check=False)
    complaints = [line for line in done.stderr.splitlines() if "take edges as straight" not in line]
    if done.returncode != 0 or complaints:
        raise Mismatch(f"exit status {done.returncode}: {done.stderr.strip()[:500]}")
    return done.stdout.split("\n")[:-1]


def fetch(command: str, query: str) -> pa.Table:
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "result.arrow"))
        run(command, [f"COPY ({query}) TO " + quoted(path, "'")])
        return pa.ipc.open_file(pa.BufferReader(Path(path).read_bytes())).read_all()


def values(array: pa.Array) -> list[Any]:
    """Python values that do not depend on the Arrow type, and that order as in SQL."""
    kind = array.type
    if isinstance(array, pa.ExtensionArray):
        return values(array.storage)
    if pa.types.is_dictionary(kind):
        return values(array.dictionary_decode())
    if pa.types.is_floating(kind):
        return [x if x is None else NAN if math.isnan(x) else (0, x) for x in array.cast(pa.float64()).to_pylist()]
    if hasattr(kind, "unit"):
        ticks = array.view(pa.int64() if kind.bit_width == 64 else pa.int32()).to_pylist()
        return [tick if tick is None else tick * NANOSECONDS[kind.unit] for tick in ticks]
    valid = array.is_valid().to_pylist()
    if pa.types.is_struct(kind):
        fields = [values(field) for field in array.flatten()]
        return [[field[row] for field in fields] if ok else None for row, ok in enumerate(valid)]
    if pa.types.is_nested(kind):
        items, offsets = values(array.values), array.offsets.to_pylist()
        return [items[offsets[row] : offsets[row + 1]] if ok else None for row, ok in enumerate(valid)]
    return list(array.to_pylist())


def columns_of(table: pa.Table) -> Iterator[tuple[str, pa.Array]]:
    """Each column's name in SQL and its values, followed by those of its fields."""

    def descend(name: str, array: pa.Array) -> Iterator[tuple[str, pa.Array]]:
        yield name, array
        if pa.types.is_struct(array.type):
            for field, child in zip(array.type, array.flatten(), strict=True):
                yield from descend(name + "." + quoted(field.name, '"'), child)

    for name, column in zip(table.column_names, table.columns, strict=True):
        yield from descend(quoted(name, '"'), column.combine_chunks())


def check_values(command: str, path: Path, source: str) -> pa.Table:
    ours = fetch(command, f"SELECT * FROM {source}")
    theirs = pq.ParquetFile(path, coerce_int96_timestamp_unit="us").read()
    if ours.column_names != theirs.column_names:
        raise Mismatch(f"the columns are {ours.column_names}, not {theirs.column_names}")
    for name, found, expected in zip(ours.column_names, ours.columns, theirs.columns, strict=True):
        if len(found) != len(expected):
            raise Mismatch(f"{len(found)} rows, not {len(expected)}")
        pairs = zip(values(found.combine_chunks()), values(expected.combine_chunks()), strict=True)
        for row, (mine, peer) in enumerate(pairs):
            right = CORRECTIONS.get((path.name, name, row), peer)
            if mine != right:
                raise Mismatch(f"row {row} of {name} is {mine!r}, not {right!r}")
    return ours


def conditions(name: str, spelled: dict[Any, str], rng: random.Random) -> Iterator[Condition]:
    """Ranges that end at the column's least, greatest and some other values, each with its test in Python."""

    def within(low: Any, high: Any, holds: Callable[[Any, Any, Any], bool]) -> Callable[[Any], bool]:
        return lambda value: value is not None and holds(value, low, high)

    yield f"{name} IS NULL", lambda value: value is None
    ordered = sorted(spelled)
    pairs = [(ordered[0], ordered[0]), (ordered[-1], ordered[-1])] if ordered else []
    pairs += [tuple(sorted(rng.choices(ordered, k=2))) for _ in range(3 if len(ordered) > 2 else 0)]
    for low, high in pairs:
        a, b = quoted(spelled[low], "'"), quoted(spelled[high], "'")
        yield f"{name} BETWEEN {a} AND {b}", within(low, high, lambda x, low, high: low <= x <= high)
        yield f"{name} NOT BETWEEN {a} AND {b}", within(low, high, lambda x, low, high: not low <= x <= high)
        yield f"{name} <= {a}", within(low, high, lambda x, low, _: x <= low)
        yield f"{name} >= {b}", within(low, high, lambda x, _, high: x >= high)


def is_geometry(field: pa.Field) -> bool:
    return (field.metadata or {}).get(b"ARROW:extension:name") == b"geoarrow.wkb"


def check_ranges(command: str, source: str, table: pa.Table, rng: random.Random) -> int:
    ordered = [(name, array) for name, array in columns_of(table) if not pa.types.is_nested(array.type)]
    # A geometry has no order of its own. tests/geometry checks the queries on it.
    geometries = [quoted(field.name, '"') for field in table.schema if is_geometry(field)]
    ordered = [(name, array) for name, array in ordered if name not in geometries]
    if not ordered:
        return 0
    texts = fetch(command, "SELECT " + ", ".join(f"{name}::VARCHAR" for name, _ in ordered) + f" FROM {source}")
    other = quoted(table.column_names[-1], '"')
    cases: list[tuple[str, int]] = []
    scans, indexed = [], ["SET use_index = 'always'"]
    for (name, array), text in zip(ordered, texts.columns, strict=True):
        keys = values(array)
        spelled = {key: spelling for key, spelling in zip(keys, text.to_pylist(), strict=True) if key is not None}
        queries = []
        for condition, holds in conditions(name, spelled, rng):
            queries.append(
                f"SELECT {len(cases)} AS query, {name} AS key, {other} AS other FROM {source} WHERE {condition}"
            )
            cases.append((condition, sum(map(holds, keys))))
        scans += queries
        indexed += [f"CREATE TEMP INDEX i ON {source} ({name})", *queries, f"DROP INDEX i ON {source}"]
    plain = Counter(run(command, ["SET use_statistics = false", *scans]))
    counts = Counter(json.loads(row)["query"] for row in plain.elements())
    for number, (condition, expected) in enumerate(cases):
        if counts[number] != expected:
            raise Mismatch(f"{condition} gives {counts[number]} rows, not {expected}")
    for way, statements in [("a pruned scan", scans), ("an index", indexed)]:
        found = Counter(run(command, statements))
        for row in (found - plain) + (plain - found):
            raise Mismatch(f"{cases[json.loads(row)['query']][0]} differs with {way}, in {row[:200]}")
    return len(cases)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("orthoql")
    parser.add_argument("folder", type=Path)
    args = parser.parse_args()
    paths = sorted(args.folder.resolve().rglob("*.parquet"))
    failed = queries = 0
    for path in paths:
        source = quoted(str(path), "'")
        try:
            table = check_values(args.orthoql, path, source)
            queries += check_ranges(args.orthoql, source, table, random.Random(path.name))
        except Mismatch as mismatch:
            failed += 1
            print(f"{path.name}: {mismatch}", flush=True)
    print(f"{len(paths) - failed} files passed, {failed} failed; {queries} range queries agreed three ways")
    sys.exit(failed > 0 or not paths)


if __name__ == "__main__":
    main()
