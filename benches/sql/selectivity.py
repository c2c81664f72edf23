"""The planner's choice beside every forced path, and time against selectivity beside the peers."""

import itertools
import random
import statistics
from collections import defaultdict
from pathlib import Path

import matplotlib.pyplot as plt
from engines import Session, connect_duckdb, time_duckdb, time_polars

TABLE = "'uniform.parquet'"
SHARES = [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.03, 0.1, 0.3, 1.0]
SELECTS = ["sum(amount)", "count(*)"]
SHAPES = ["square", "slab"]
INDEXES = {"kdtree": ["kdtree"], "rangetree": ["rangetree"], "scan": [], "chosen": ["kdtree", "rangetree"]}
TURNS = 3

Case = tuple[str, str, float]


def queries(rng: random.Random, case: Case) -> list[str]:
    select, shape, share = case
    widths = (1000 * share**0.5,) * 2 if shape == "square" else (1000.0, 1000 * share)

    def side(axis: str, width: float) -> str:
        start = rng.uniform(0, 1000 - width)
        return f"{axis} BETWEEN {start:.7f} AND {start + width:.7f}"

    runs = 90 if share <= 1e-3 or select == "count(*)" else 30 if share <= 0.03 else 9
    return [f"SELECT {select} FROM {{t}} WHERE {side('x', widths[0])} AND {side('y', widths[1])}" for _ in range(runs)]


def medians(session: Session, include: str, cases: dict[Case, list[str]]) -> dict[str, dict[Case, float]]:
    """The time of each path for each case. The paths take turns in one process, each on its own name for the file."""
    setup = []
    for path, kinds in INDEXES.items():
        Path(f"uniform-{path}.parquet").unlink(missing_ok=True)
        Path(f"uniform-{path}.parquet").hardlink_to("uniform.parquet")
        setup += [f"CREATE TEMP INDEX {k} ON 'uniform-{path}.parquet' USING {k} (x, y) {include}" for k in kinds]
    script: list[tuple[tuple[str, Case] | None, str]] = [(None, sql) for sql in setup]
    # A scan empties the caches for whatever follows it, so scans come last, and the others rotate.
    indexed = [path for path in INDEXES if path != "scan"]
    order = [(turn, path) for turn in range(TURNS) for path in indexed[turn:] + indexed[:turn]]
    runs = [*itertools.product(cases.items(), order), *itertools.product(cases.items(), [(0, "scan")])]
    for (case, each), (turn, path) in runs:
        script.append((None, f"SET use_index = '{'auto' if path == 'chosen' else 'always'}'"))
        mine = each[:7] if path == "scan" else each[turn::TURNS]
        script += [((path, case), sql.format(t=f"'uniform-{path}.parquet'")) for sql in mine]
    times = defaultdict(list)
    for (label, _), ms in zip(script, session.times([sql for _, sql in script]), strict=True):
        times[label].append(ms)
    return {path: {case: statistics.median(times[path, case]) for case in cases} for path in INDEXES}


def chart(lines: dict[str, list[float]], path: Path) -> None:
    plt.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "orthoql"})
    figure, axes = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
    for label, times in lines.items():
        axes.loglog([100 * share for share in SHARES], times, "o-" if "OrthoQL" in label else "s--", label=label, ms=4)
    axes.set(
        xlabel="Rows selected, in percent of 10 million", ylabel="Milliseconds", title="sum(amount) over a square box"
    )
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend(loc="center left")
    figure.savefig(path, metadata={"Date": None, "Creator": None})


def run(session: Session) -> None:
    rng = random.Random(session.seed)
    cases = {case: queries(rng, case) for case in itertools.product(SELECTS, SHAPES, SHARES)}
    drawn = [("sum(amount)", "square", share) for share in SHARES]
    lines, worst = {}, 0.0
    for covered, include in [("covered", "INCLUDE (amount)"), ("not covered", "")]:
        forced = medians(session, include, cases)
        chosen = forced.pop("chosen")
        lines[f"OrthoQL, {covered}"] = [chosen[case] for case in drawn]
        for case in cases:
            ratio = chosen[case] / min(times[case] for times in forced.values())
            worst = max(worst, ratio)
            paths = "  ".join(f"{path} {times[case]:8.3f}" for path, times in forced.items())
            print(
                f"{covered:11} {case[0]:11} {case[1]:6} {case[2]:8.4%}  {paths}  chosen {chosen[case]:8.3f} ms = {ratio:.2f}x"
            )
    print(f"the planner's choice against the best path, at worst: {session.goal('planner', worst, 1.5, at_most=True)}")

    lines["OrthoQL, no index"] = [forced["scan"][case] for case in drawn]
    with connect_duckdb() as db:
        answered = [time_duckdb(db, cases[case][:5], TABLE) for case in drawn]
    checked = [sql.format(t=TABLE) for case in drawn for sql in cases[case][:5]]
    session.check(
        "selectivity",
        [f"CREATE TEMP INDEX i ON {TABLE} (x, y)"],
        checked,
        [answer for _, each in answered for answer in each],
    )
    lines["DuckDB"] = [ms for ms, _ in answered]
    lines["Polars"] = [time_polars(cases[case][:5], "uniform.parquet") for case in drawn]
    chart(lines, Path("selectivity.svg"))
    print(f"the chart is {Path('selectivity.svg').resolve()}")
