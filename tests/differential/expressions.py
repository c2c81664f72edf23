"""Nested expressions that no row can make fail, so that the order of evaluation does not matter."""

import random
from collections.abc import Callable
from dataclasses import dataclass

from grammar import choices, expand, quote, words


@dataclass(frozen=True)
class Column:
    sql: str
    kind: str


# Few values of each kind, so that groups, joins and bounds meet. An `int` stays small, a `wide` does not.
VALUES = {
    "int": [str(number) for number in range(-4, 12)],
    "wide": ["0", "-1", "7", "9007199254740992", "9007199254740993", "9223372036854775807", "-9223372036854775808"],
    "decimal": words("0.00 0.25 -0.25 1.50 2.50 -3.75 7.00 10.25 99.75"),
    "float": words("0 -0.0 0.25 0.5 -1.5 2 2.5 3 7.75 -8 100 nan inf -inf"),
    "text": ["", "a", "A", "ab", "abc", "abd", "b", "b c", "é", "zz", "7"],
    "date": words("1969-12-31 1970-01-01 2023-12-31 2024-01-01 2024-01-31 2024-02-29 2024-03-01 2025-06-15"),
    "stamp": choices("""
        1969-12-31 23:59:59.5 ; 2023-12-31 23:59:59.999999 ; 2024-01-01 00:00:00 ; 2024-01-31 12:00:00
        2024-02-29 00:00:00.000001 ; 2024-03-01 06:30:00 ; 2025-06-15 18:00:00"""),
    "bool": ["true", "false"],
}  # fmt: skip
KINDS = list(VALUES)
PLANE = ["k", "x"]
TYPES = {"float": "DOUBLE", "date": "DATE", "stamp": "TIMESTAMP", "text": "VARCHAR"}

WORDS = {
    "cmp": ["=", "<>", "<", "<=", ">", ">="],
    "not": ["", "NOT "],
    "unit": ["'year'", "'month'", "'week'", "'day'", "'hour'"],
    "like": ["'a%'", "'ab_'", "'%b%'", "'ab'", "'%'", "'A%'", "'é%'"],
    "divisor": ["2", "3", "(-4)"],
}

ANY_KIND = choices("""
    CASE WHEN <bool> THEN <own> ELSE <own> END ; CASE WHEN <bool> THEN <own> WHEN <bool> THEN <own> END
    CASE <int> WHEN <int> THEN <own> ELSE <own> END ; coalesce(<own>, <own>) ; nullif(<own>, <own>)
    least(<own>, <own>) ; greatest(<own>, <own>)
""")
FORMS = {
    "int": choices("""
        <int> + <int> ; <int> - <int> ; <int> * <divisor> ; <int> // <divisor> ; <int> % <divisor> ; - <int>
        abs(<int>)
        length(<text>) ; month(<date>) ; year(<stamp>) ; <date> - <date> ; CAST(<decimal> AS INTEGER)
        CAST(<bool> AS INTEGER)
        TRY_CAST(<text> AS INTEGER) ; strpos(<text>, <text>)"""),
    "wide": choices("<wide> // 3 ; <wide> % 5"),
    "decimal": choices("""
        <decimal> + <decimal> ; <decimal> - <int> ; <decimal> * 2 ; abs(<decimal>) ; round(<decimal>, 1)"""),
    "float": choices("""
        <float> + <float> ; <float> - <int> ; <float> * 0.5 ; <int> / 4 ; abs(<float>) ; floor(<float>) ; - <float>"""),
    "text": choices("""
        <text> || <text> ; upper(<text>) ; substring(<text>, 2) ; left(<text>, 1) ; CAST(<int> AS VARCHAR)
        concat(<text>, <date>) ; replace(<text>, 'a', 'b')"""),
    "date": choices("<date> + CAST(<int> % 40 AS INTEGER) ; CAST(<stamp> AS DATE) ; last_day(<date>)"),
    "stamp": choices("<stamp> + INTERVAL 1 MONTH ; <date> - INTERVAL 36 HOUR ; date_trunc(<unit>, <stamp>)"),
    "bool": choices("""
        <bool> AND <bool> ; <bool> AND <bool> ; <bool> OR <bool> ; <bool> OR <bool> ; NOT <bool> ; <bool> IS <not>TRUE
        <same> <cmp> <same> ; <same> IS <not>DISTINCT FROM <same> ; <same> <not>BETWEEN <same> AND <same>
        <same> <not>IN (<same>, <same>) ; <number> <cmp> <number> ; <date> <cmp> <stamp> ; <text> <not>ILIKE <like>"""),
}  # fmt: skip

# Predicates that an index can answer. `<key>` is a column of the kind, and `<bound>` a constant.
BOXES = choices("""
    <key> <cmp> <bound> ; <key> <cmp> <bound> ; <bound> <cmp> <key> ; <key> <not>BETWEEN <bound> AND <bound>
    <key> BETWEEN <bound> AND <bound> ; <key> <not>IN (<bound>, <bound>, <bound>) ; <key> IS <not>NULL
    <key> IS <not>DISTINCT FROM <bound>
""")
MONOTONE = {
    "int": choices("abs(<key>) <cmp> <bound> ; <key> <cmp> 2.5 ; <key> + 1 <cmp> <bound> ; - <key> <cmp> 1e0"),
    "wide": choices("<key> <cmp> 9007199254740992e0"),
    "decimal": choices("<key> <cmp> 0.251 ; <key> <cmp> 2.5e0 ; round(<key>) <cmp> 3"),
    "float": choices("abs(<key>) <cmp> <bound> ; floor(<key>) <cmp> 2 ; <key> * -2 <cmp> <bound> ; <key> <cmp> 0.3")
    + choices("CAST(<key> AS FLOAT) <cmp> <bound> ; TRY_CAST(<key> AS INTEGER) <cmp> 2 ; round(<key> / 5, 1) <cmp> 0.5"),
    "text": choices("<key> <not>LIKE <like> ; starts_with(<key>, <bound>)"),
    "date": choices("year(<key>) <cmp> 2024 ; <key> <cmp> TIMESTAMP '2024-01-31 10:00:00'"),
    "stamp": choices("""
        year(<key>) <cmp> 2024 ; CAST(<key> AS DATE) <cmp> '2024-01-31' ; date_trunc(<unit>, <key>) <cmp> <bound>"""),
    "bool": choices("<key> ; NOT <key>"),
}  # fmt: skip


@dataclass
class Expressions:
    """Expressions over `columns`. `subquery` makes one of a kind, where the clause allows it."""

    rng: random.Random
    columns: list[Column]
    subquery: Callable[[str], str] | None = None

    def literal(self, kind: str) -> str:
        value = self.rng.choice(VALUES[kind])
        if self.rng.random() < 0.03:
            return f"CAST(NULL AS {(TYPES | {'bool': 'BOOLEAN', 'decimal': 'DECIMAL(6,2)'}).get(kind, 'BIGINT')})"
        return f"CAST({quote(value)} AS {TYPES[kind]})" if kind in TYPES else f"({value})"

    def leaf(self, kind: str) -> str:
        columns = [column.sql for column in self.columns if column.kind == kind]
        return self.rng.choice(columns) if columns and self.rng.random() < 0.8 else self.literal(kind)

    def point(self) -> str:
        """Two coordinates. They are mostly the columns that the indexes for distances have."""
        usual = [column.sql for column in self.columns if column.sql.split(".")[-1] in PLANE][-2:]
        other = [self.leaf(self.rng.choice(["int", "float"])) for _ in PLANE]
        return f"[{', '.join(usual if len(usual) == 2 and self.rng.random() < 0.8 else other)}]"

    def distance(self) -> str:
        return f"distance({self.point()}, {Expressions(self.rng, []).point()})"

    def box(self) -> str:
        if not self.columns:
            return self.literal("bool")
        if self.rng.random() < 0.06:
            return f"({self.distance()} {self.rng.choice(['<=', '<', '>'])} {self.literal('float')})"
        key = self.rng.choice(self.columns)

        def fill(name: str) -> str:
            if name == "bound":
                as_text = key.kind in ("text", "date", "stamp") and self.rng.random() < 0.5
                return quote(self.rng.choice(VALUES[key.kind])) if as_text else self.literal(key.kind)
            return key.sql if name == "key" else self.rng.choice(WORDS[name])

        return f"({expand(self.rng.choice(BOXES + MONOTONE[key.kind]), fill)})"

    def of(self, kind: str, depth: int = 2) -> str:
        if self.subquery and self.rng.random() < (0.15 if kind == "bool" else 0.04):
            return self.subquery(kind)
        if depth == 0 or self.rng.random() < 0.35:
            return self.box() if kind == "bool" else self.leaf(kind)
        same = self.rng.choice(KINDS)

        def fill(name: str) -> str:
            if name in WORDS:
                return self.rng.choice(WORDS[name])
            number = self.rng.choice(["int", "wide", "decimal", "float"])
            return self.of({"own": kind, "same": same, "number": number}.get(name, name), depth - 1)

        return f"({expand(self.rng.choice(ANY_KIND if self.rng.random() < 0.25 else FORMS[kind]), fill)})"

    def predicate(self) -> str:
        parts = [
            self.box() if self.rng.random() < 0.5 else self.of("bool")
            for _ in range(self.rng.choice([1, 1, 1, 2, 2, 3]))
        ]
        return self.rng.choice([" AND ", " OR "]).join(parts)
