"""What the generators share: statements, and the expansion of templates."""

import re
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """A statement, and how its outcomes are compared."""

    sql: str
    returns_rows: bool = True
    ordered: bool = False
    # The relative error that floats may have.
    tolerance: float = 0.0
    # An index, which DuckDB does not get.
    ours_only: bool = False


def expand(template: str, fill: Callable[[str], str]) -> str:
    """Replaces each `<name>` by what `fill` makes of the name."""
    return re.sub(r"<([a-z][a-z_0-9]*)>", lambda match: fill(match[1]), template)


def quote(text: str | None) -> str:
    return "NULL" if text is None else "'" + text.replace("'", "''") + "'"


def words(text: str) -> list[str]:
    return text.split()


def choices(text: str) -> list[str]:
    """Alternatives that are written one to a line, or with ` ; ` between them."""
    return [item.strip() for line in text.splitlines() for item in line.split(" ; ") if item.strip()]
