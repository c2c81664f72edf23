"""Each workload beside DuckDB on the same file, and on its own copy in Z-order; scans also beside Polars."""

import random
import tempfile
from pathlib import Path

import duckdb
from engines import Session, connect_duckdb, time_duckdb, time_polars
from workloads import WORKLOADS, Workload

SCANS = ("scan", "scan-q6", "wide", "group")


def load_in_z_order(db: duckdb.DuckDBPyConnection, work: Workload) -> None:
    keys = work.keys.split(", ")
    bits = 16 // len(keys)
    cells = ", ".join(f"ntile({1 << bits}) OVER (ORDER BY {k}) - 1 AS cell{i}" for i, k in enumerate(keys))
    curve = " + ".join(f"((cell{i} >> {b} & 1) << {b * len(keys) + i})" for i in range(len(keys)) for b in range(bits))
    drop = ", ".join(f"cell{i}" for i in range(len(keys)))
    kept = "*" if work.include == "*" else ", ".join(filter(None, [work.keys, work.include]))
    db.execute(
        f"CREATE TABLE tuned AS SELECT * EXCLUDE ({drop})"
        f" FROM (SELECT {kept}, {cells} FROM '{work.table}.parquet') ORDER BY {curve}"
    )


def race(session: Session, name: str, work: Workload) -> None:
    rng, table = random.Random(f"{name} {session.seed}"), f"'{work.table}.parquet'"
    queries = [work.query(rng) for _ in range(work.runs)]
    with connect_duckdb() as db:
        on_file, expected = time_duckdb(db, queries, table)
        peers = [("DuckDB", on_file, 0.8 if name in SCANS else work.vs_file)]
        if work.vs_tuned:
            load_in_z_order(db, work)
            peers.append(("DuckDB sorted", time_duckdb(db, queries, "tuned")[0], work.vs_tuned))
    if name in SCANS:
        peers.append(("Polars", time_polars(queries, f"{work.table}.parquet"), 0.8))

    queries = [sql.format(t=table) for sql in queries]
    using, include = f"USING {work.using}" * bool(work.using), f"INCLUDE ({work.include})" * bool(work.include)
    index = f"INDEX IF NOT EXISTS race ON {table} {using} ({work.keys}) {include}"
    with tempfile.TemporaryDirectory() as folder:
        ways = {"memory": [f"CREATE TEMP {index}"], "stored": [f"SET index_dir = '{folder}'", f"CREATE {index}"]}
        for way, setup in ways.items() if work.keys else [("none", [])]:
            ours = session.median(setup, queries)
            session.check(name, setup, queries, expected)
            cells = [f"{name:14} {way:6} {ours:8.3f} ms"]
            for peer, ms, goal in peers:
                # A stored index's pages are touched for the first time during the race.
                wanted = round(goal / 3) if way == "stored" and goal >= 5 else goal
                cells.append(f"{peer} {ms:.2f} ms = {session.goal(f'{name} {way}', ms / ours, wanted)}")
            print(" | ".join(cells), flush=True)


def run(session: Session) -> None:
    for name, work in WORKLOADS.items():
        if Path(f"{work.table}.parquet").exists():
            race(session, name, work)
        else:
            print(f"{name:14} skipped: there is no {work.table}.parquet")
