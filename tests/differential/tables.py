"""Tables with their indexes and views, the changes made to them, and the queries in between."""

import random
from collections.abc import Iterator

from expressions import PLANE, VALUES, Column, Expressions
from grammar import Step, quote
from queries import Queries, Relation

# Each column with its kind and its type. `id` comes before them, and a struct `box` after.
STORED = [
    ("k", "int", "INTEGER"),
    ("n", "int", "BIGINT"),
    ("w", "wide", "BIGINT"),
    ("m", "decimal", "DECIMAL(9,2)"),
    ("x", "float", "DOUBLE"),
    ("f", "float", "FLOAT"),
    ("s", "text", "VARCHAR"),
    ("d", "date", "DATE"),
    ("ts", "stamp", "TIMESTAMP"),
    ("b", "bool", "BOOLEAN"),
]
COLUMNS = [Column("id", "int"), *(Column(name, kind) for name, kind, _ in STORED), Column("box.lo", "int")]
MOST_KEYS = {"kdtree": 5, "rangetree": 3, "grid": 4, "quadtree": 2, "mxquadtree": 2}


def change(sql: str) -> Step:
    return Step(sql, returns_rows=False)


def row(rng: random.Random, number: int) -> str:
    def cell(kind: str) -> str:
        return quote(None if rng.random() < 0.12 else rng.choice(VALUES[kind]))

    box = "NULL" if rng.random() < 0.1 else f"{{'lo': CAST({cell('int')} AS INTEGER), 'hi': 1}}"
    return f"({number}, {', '.join(cell(kind) for _, kind, _ in STORED)}, {box})"


def create(rng: random.Random, name: str, rows: int) -> Iterator[Step]:
    definitions = ", ".join(f"{column} {ty}" for column, _, ty in STORED)
    constraint = rng.choice(["", " NOT NULL", " PRIMARY KEY", " UNIQUE"])
    yield change(f"CREATE TABLE {name} (id INTEGER{constraint}, {definitions}, box STRUCT(lo INTEGER, hi INTEGER))")
    if not constraint and rng.random() < 0.5:
        yield change(f"CREATE UNIQUE INDEX {name}_unique ON {name} (id, k)")
    listed = min(rows, 200)
    if listed:
        yield change(f"INSERT INTO {name} VALUES {', '.join(row(rng, number) for number in range(listed))}")
    if rows > listed:
        copies = f"FROM {name}, range(1, {rows // listed}) copies(c)"
        yield change(f"INSERT INTO {name} SELECT id + c * {listed}, (k + c) % 12, {name}.* EXCLUDE (id, k) {copies}")


def index(rng: random.Random, name: str, target: str) -> Step:
    kind, most = rng.choice(list(MOST_KEYS.items()))
    keys = rng.sample([column.sql for column in COLUMNS], most if "quadtree" in kind else rng.randint(1, most))
    keys = PLANE if rng.random() < 0.25 else keys
    keys = [key + rng.choice(["", "", " DESC"]) for key in keys]
    include = rng.choice(["", " INCLUDE (*)"])
    return Step(
        f"CREATE INDEX {name} ON {target} USING {kind} ({', '.join(keys)}){include}", returns_rows=False, ours_only=True
    )


def modification(rng: random.Random, table: Relation, relations: list[Relation]) -> Step:
    queries = Queries(rng, relations, budget=1, large_allowed=False)
    rows = queries.expressions([Column(f"{table.name}.{column.sql}", column.kind) for column in COLUMNS], 1)
    # Stored values stay short, small and exact, however many updates they go through.
    bounded = {
        "int": "{} % 12",
        "decimal": "round({} % 100 * 4) * 0.25",
        "text": "left({}, 4)",
        "float": "floor({} % 128 * 4) / 4",
    }
    columns = rng.sample(STORED, rng.randint(1, 3))
    match rng.randrange(4):
        case 0:
            # An id may be taken already, and then the whole statement must change nothing.
            added = (row(rng, rng.choice([rng.randrange(60), rng.randrange(10**5)])) for _ in range(rng.randint(1, 4)))
            return change(f"INSERT INTO {table.name} VALUES {', '.join(added)}")
        case 1:
            source = rng.choice([relation for relation in relations if relation.columns == COLUMNS])
            names = ", ".join(name for name, _, _ in columns)
            chosen = f"FROM {source.name} WHERE {Expressions(rng, COLUMNS).predicate()} ORDER BY ALL LIMIT 4"
            return change(f"INSERT INTO {table.name} (id, {names}) SELECT id + {rng.randrange(1000)}, {names} {chosen}")
        case 2:
            values = (f"{name} = {bounded.get(kind, '{}').format(rows.of(kind))}" for name, kind, _ in columns)
            return change(f"UPDATE {table.name} SET {', '.join(values)} WHERE {rows.predicate()}")
        case _:
            return change(f"DELETE FROM {table.name} WHERE ({rows.predicate()}) AND id % 3 = {rng.randrange(3)}")


def steps(rng: random.Random, count: int) -> Iterator[Step]:
    tables = [Relation("t1", COLUMNS, large=True), Relation("t2", COLUMNS), Relation("t3", COLUMNS)]
    sizes = [rng.choice([60, 200, 1000, 1000, 9000]), rng.randint(8, 20), rng.choice([0, 1, 5, 6, 7, 8, 9, 9])]
    for table, size in zip(tables, sizes, strict=True):
        yield from create(rng, table.name, size)
    yield change("COPY (FROM t1 ORDER BY k) TO 'p.parquet' (ROW_GROUP_SIZE 2048)")
    for number, target in enumerate(["t1", "t1", "t2", "t2", "t3", "'p.parquet'", "'p.parquet'"]):
        yield index(rng, f"i{number}", target)
    relations = [*tables, Relation("'p.parquet'", COLUMNS, large=True)]
    for name, form in [("v1", "VIEW"), ("v2", "VIEW"), ("t4", "TABLE")]:
        queries = Queries(rng, tables, budget=1, large_allowed=False)
        kinds = queries.kinds()
        yield change(f"CREATE {form} {name} AS {queries.query(kinds, [], 1)}")
        relations.append(Relation(name, [Column(f"c{at}", kind) for at, kind in enumerate(kinds)]))
    for _ in range(count):
        if rng.random() < 0.1:
            table = rng.choice(tables)
            yield modification(rng, table, relations)
            yield Step(f"FROM {table.name}")
        else:
            yield Queries(rng, relations).statement()
