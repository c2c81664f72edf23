"""Single jobs beside the tool that people would pick for them: SQLite's R*Tree, SciPy and DuckDB."""

import random
import re
import sqlite3
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import tables
from engines import Session, connect_duckdb, time_duckdb, time_peer
from scipy.spatial import cKDTree
from workloads import box

UNIFORM = "'uniform.parquet'"


def load_rtree() -> sqlite3.Connection:
    """An R*Tree keeps 32-bit bounds, so the exact coordinates go beside them. Loading is slow, and done once."""
    path = Path("uniform.sqlite")
    if not path.exists():
        table = pq.read_table("uniform.parquet", columns=["id", "x", "y"])
        ids, x, y = (column.to_numpy() for column in table.columns)
        # Inserting in strips gives a better tree, and sooner.
        order = np.lexsort((y, (x // 2.5).astype(int)))
        path.with_suffix(".partial").unlink(missing_ok=True)
        db = sqlite3.connect(path.with_suffix(".partial"))
        db.executescript(
            "PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -2000000;"
            "CREATE VIRTUAL TABLE t USING rtree(id, x0, x1, y0, y1, +x, +y)"
        )
        rows = zip(ids[order].tolist(), x[order].tolist(), y[order].tolist(), strict=True)
        db.executemany("INSERT INTO t VALUES (?, ?, ?, ?, ?, ?, ?)", ((i, a, a, b, b, a, b) for i, a, b in rows))
        db.commit()
        db.close()
        path.with_suffix(".partial").rename(path)
    memory = sqlite3.connect(":memory:")
    sqlite3.connect(path).backup(memory)
    return memory


def rtree(session: Session) -> None:
    rng, db = random.Random(session.seed), load_rtree()
    boxes = [box(rng, x=3.2, y=3.2) for _ in range(300)]
    overlaps = [re.sub(r"(\w) BETWEEN (\S+) AND (\S+)", r"\g<1>1 >= \2 AND \g<1>0 <= \3", each) for each in boxes]
    # The timed query leaves out the exact test, which only helps SQLite.
    theirs, _ = time_peer(
        lambda sql: pa.table({"id": [row[0] for row in db.execute(sql)]}),
        [f"SELECT id FROM t WHERE {overlap}" for overlap in overlaps],
    )
    exact = [db.execute(f"SELECT id FROM t WHERE {a} AND {b}").fetchall() for a, b in zip(overlaps, boxes, strict=True)]
    setup = [f"CREATE TEMP INDEX i ON {UNIFORM} (x, y) INCLUDE (id)"]
    queries = [f"SELECT id FROM {UNIFORM} WHERE {each}" for each in boxes]
    ours = session.median(setup, queries)
    session.check("R*Tree", setup, queries, exact)
    print(f"100-row box {ours:.3f} ms | SQLite R*Tree {theirs:.3f} ms = {session.goal('R*Tree', theirs / ours, 4)}")


def whole_process(session: Session) -> None:
    rng = random.Random(session.seed)
    queries = [f"SELECT * FROM {{t}} WHERE {box(rng, x=3.2, y=3.2)}" for _ in range(50)]
    with connect_duckdb() as db:
        theirs, expected = time_duckdb(db, queries, UNIFORM)
    queries, times = [sql.format(t=UNIFORM) for sql in queries], []
    with tempfile.TemporaryDirectory() as folder:
        setting = f"SET index_dir = '{folder}'"
        session.run([setting, f"CREATE INDEX i ON {UNIFORM} (x, y) INCLUDE (*)"])
        for sql in queries:
            start = time.perf_counter()
            subprocess.run([session.command, "-c", setting, "-c", sql], check=True, stdout=subprocess.DEVNULL)
            times.append(1000 * (time.perf_counter() - start))
        session.check("process", [setting], queries, expected)
    ours = statistics.median(times)
    print(f"whole process {ours:.2f} ms | DuckDB, warm {theirs:.1f} ms = {session.goal('process', theirs / ours, 20)}")


def range_join(session: Session) -> None:
    join = (
        "SELECT count(*), sum(b.population) FROM 'cities.parquet' a JOIN 'cities.parquet' b"
        " ON b.lat BETWEEN a.lat - 0.1 AND a.lat + 0.1 AND b.lon BETWEEN a.lon - 0.1 AND a.lon + 0.1"
    )
    tenth = [f"{join} WHERE a.id % 10 = {session.seed % 10}"]
    with connect_duckdb() as db:
        theirs, expected = time_duckdb(db, tenth, "")
    session.check("range join", [], tenth, expected)
    ours = session.median([], [join] * 5)
    ratio = session.goal("range join", theirs / ours, 40)
    print(f"range join of all cities, no index {ours:.0f} ms | DuckDB, a tenth of them {theirs:.0f} ms = {ratio}")


def nearest_join(session: Session) -> None:
    tables.write(Path("points-a.parquet"), lambda: tables.points(1_000_000, np.random.default_rng(4)))
    tables.write(Path("points-b.parquet"), lambda: tables.points(1_000_000, np.random.default_rng(5)))
    a, b = (np.column_stack(pq.read_table(f"points-{side}.parquet", columns=[*"xyz"]).columns) for side in "ab")
    times = []
    for balanced in (True, False, True, False):
        start = time.perf_counter()
        _, nearest = cKDTree(b, balanced_tree=balanced, compact_nodes=balanced).query(a, workers=-1)
        times.append(1000 * (time.perf_counter() - start))
    join = (
        "FROM 'points-a.parquet' a, LATERAL (SELECT b.id FROM 'points-b.parquet' b"
        " ORDER BY distance([b.x, b.y, b.z], [a.x, a.y, a.z]) LIMIT 1) n"
    )
    checksum = int((np.arange(len(a)) * nearest).sum())
    session.check("nearest join", [], [f"SELECT sum(a.id * n.id) {join}"], [[(checksum,)]])
    ours = session.median([], [f"SELECT a.id, n.id {join}"] * 3)
    ratio = session.goal("nearest join", min(times) / ours, 1)
    print(f"nearest join, 1M by 1M, with build {ours:.0f} ms | SciPy cKDTree {min(times):.0f} ms = {ratio}")


def run(session: Session) -> None:
    for job in (rtree, whole_process, range_join, nearest_join):
        job(session)
