"""What a small box query costs from Python, beside the same query from Rust.

Install a release build of the module, then: python benches/python_overhead.py

The Rust side is the `orthoql` command of the same wheel, which times itself from text to last batch.
"""

import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

import orthoql

SETUP = """
CREATE TABLE t AS SELECT range AS id, random() * 1000 AS x, random() * 1000 AS y FROM range(1000000);
CREATE INDEX i ON t USING kdtree (x, y) INCLUDE (*);
"""
QUERY = "SELECT * FROM t WHERE x BETWEEN {} AND {} AND y BETWEEN {} AND {}"
RUNS = 5000


def from_rust(queries: list[str]) -> float:
    command = [sys.executable, "-m", "orthoql", "--timer", "--format", "none"]
    done = subprocess.run(command, input=SETUP + ";\n".join(queries), capture_output=True, text=True, check=True)
    times = [float(line.split()[1]) for line in done.stderr.splitlines() if line.startswith("time:")]
    return statistics.median(times[-RUNS:]) * 1000


def from_python(run: Callable[[int], object]) -> float:
    times = []
    for number in range(RUNS):
        start = time.perf_counter()
        run(number)
        times.append(time.perf_counter() - start)
    return statistics.median(times) * 1e6


def main() -> None:
    rng = random.Random(0)
    corners = [(round(rng.uniform(0, 990), 4), round(rng.uniform(0, 990), 4)) for _ in range(RUNS)]
    boxes = [(x, round(x + 10, 4), y, round(y + 10, 4)) for x, y in corners]
    queries = [QUERY.format(*box) for box in boxes]
    db = orthoql.connect()
    db.execute(SETUP)
    prepared = db.prepare(QUERY.format(*"????"))
    ways: dict[str, Callable[[int], object]] = {
        "db.sql(text)": lambda n: db.sql(queries[n]),
        "db.sql(text).fetchall()": lambda n: db.sql(queries[n]).fetchall(),
        "db.sql(text).to_arrow()": lambda n: db.sql(queries[n]).to_arrow(),
        "prepared.query(box)": lambda n: prepared.query(boxes[n]),
    }
    rust = from_rust(queries)
    print(f"Median of {RUNS} boxes of about 100 rows\n{'Rust':26}{rust:7.1f} µs")
    for name, run in ways.items():
        micros = from_python(run)
        print(f"{name:26}{micros:7.1f} µs {micros - rust:+7.1f}")


if __name__ == "__main__":
    main()
