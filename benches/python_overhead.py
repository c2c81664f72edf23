"""What a small box query costs from Python, beside the same query from Rust.

Install a release build of the module, then: python benches/python_overhead.py [SEED]

The Rust side is the `orthoql` command of the same wheel, which times itself from text to last batch. The sides take
turns. The exit status is 1 if the answers differ, or if Python adds more than the goal.
"""

import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

import orthoql

SETUP = """
CREATE TABLE t AS
    SELECT range AS id, range * 7919 % 1000003 / 1000 AS x, range * range % 999983 / 1000 AS y FROM range(1000000);
CREATE INDEX i ON t USING kdtree (x, y) INCLUDE (*);
"""
QUERY = "SELECT * FROM t WHERE x BETWEEN {} AND {} AND y BETWEEN {} AND {}"
ROUNDS = 7
RUNS = 3000
GOAL_MICROS = 30


def command(queries: list[str], *flags: str) -> list[str]:
    """The lines that it prints. They go to a file, since a pipe would wake its reader between the queries."""
    with tempfile.TemporaryFile("w+") as printed:
        arguments = [sys.executable, "-m", "orthoql", *flags]
        script = SETUP + ";\n".join(queries)
        subprocess.run(arguments, input=script, stdout=printed, stderr=printed, text=True, check=True)
        printed.seek(0)
        return printed.read().splitlines()


def from_rust(queries: list[str]) -> float:
    lines = command(queries, "--timer", "--format", "none")
    return statistics.median(float(line.split()[1]) for line in lines[-RUNS:]) * 1000


def from_python(run: Callable[[int], object]) -> float:
    times = []
    for number in range(RUNS):
        start = time.perf_counter()
        run(number)
        times.append(time.perf_counter() - start)
    return statistics.median(times) * 1e6


def main() -> int:
    rng = random.Random(int(sys.argv[1]) if sys.argv[1:] else 1)
    corners = [(round(rng.uniform(0, 990), 4), round(rng.uniform(0, 990), 4)) for _ in range(RUNS)]
    boxes = [(x, round(x + 10, 4), y, round(y + 10, 4)) for x, y in corners]
    queries = [QUERY.format(*box) for box in boxes]
    db = orthoql.connect()
    db.execute(SETUP)
    prepared = db.prepare(QUERY.format(*"????"))

    expected = sorted(int(line.split(",")[0]) for line in command(queries[:50]) if line != "id,x,y")
    for results in (map(db.sql, queries[:50]), map(prepared.query, boxes[:50])):
        if sorted(row[0] for result in results for row in result.fetchall()) != expected or not expected:
            sys.exit("the answers differ")

    ways: dict[str, Callable[[int], object]] = {
        "db.sql(text)": lambda n: db.sql(queries[n]),
        "db.sql(text).fetchall()": lambda n: db.sql(queries[n]).fetchall(),
        "db.sql(text).to_arrow()": lambda n: db.sql(queries[n]).to_arrow(),
        "prepared.query(box)": lambda n: prepared.query(boxes[n]),
    }
    rounds = [[from_rust(queries), *map(from_python, ways.values())] for _ in range(ROUNDS)]
    rust, *python = map(statistics.median, zip(*rounds, strict=True))
    print(f"Medians of {ROUNDS} rounds of {RUNS} boxes, of {len(expected) // 50} rows on average")
    print(f"{'Rust':26}{rust:7.1f} µs")
    for name, micros in zip(ways, python, strict=True):
        print(f"{name:26}{micros:7.1f} µs {micros - rust:+7.1f}")
    print(f"the answers agree, and the goal is at most +{GOAL_MICROS} µs")
    return int(max(python) - rust > GOAL_MICROS)


if __name__ == "__main__":
    sys.exit(main())
