"""Instants around the changes of a zone's clocks: functions of them, filters on them, and series."""

import random
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from grammar import Step, choices, expand, quote, words

# Each zone with some instants at which its clocks changed: by an hour, by half of one, at midnight, by a day.
CHANGES = {
    "America/New_York": ["2024-03-10 07:00", "2024-11-03 06:00", "1967-10-29 06:00"],
    "Europe/Paris": ["2024-03-31 01:00", "2023-10-29 01:00"],
    "Australia/Lord_Howe": ["2024-04-06 15:00", "2024-10-05 15:30"],
    "America/Havana": ["2024-03-10 05:00", "2024-11-03 05:00"],
    "America/Sao_Paulo": ["2017-10-15 03:00", "2018-02-18 02:00"],
    "Asia/Kathmandu": ["1985-12-31 18:30", "2024-02-29 18:15"],
    "UTC": ["2024-03-01 00:00", "1970-01-01 00:00"],
}
MINUTES = [0, 0, 1, 15, 30, 45, 60, 90, 120, 23 * 60, 23 * 60 + 30, 24 * 60, 25 * 60, 7 * 24 * 60, 31 * 24 * 60 - 30]

WORDS = {
    "cmp": ["=", "=", "<>", "<", "<=", ">", ">="],
    "unit": words("'year' 'quarter' 'month' 'week' 'day' 'day' 'hour' 'hour' 'minute' 'second'"),
    "part": words("year month day hour hour minute dayofweek dayofyear week timezone_hour timezone_minute epoch_ms"),
    "zone": [quote(zone) for zone in CHANGES],
    # Kathmandu skipped a midnight before 2000. DuckDB starts the day before at 00:15, which is a listed difference.
    "bucket_zone": [quote(zone) for zone in CHANGES if zone != "Asia/Kathmandu"],
    "width": [f"INTERVAL {quote(width)}" for width in choices("45 minutes ; 5 hours ; 1 day ; 1 week ; 5 months")],
    "interval": [
        f"INTERVAL {quote(length)}"
        for length in choices(
            "1 hour ; 24 hours ; 1 day ; 7 days ; 1 month ; 1 day 1 hour ; 1 month 1 day ; -1 day 1 hour"
        )
    ],
    "step": [f"INTERVAL {quote(step)}" for step in choices("7 hours ; 1 day ; -1 day ; 1 day 30 minutes ; 5 months")],
    "hour": ["0", "1", "2", "3", "23"],
    "series": ["range", "generate_series"],
    "column": ["a", "b"],
}

VALUES = choices("""
    CAST(<at> AS VARCHAR) ; CAST(<at> AS DATE) ; CAST(<at> AS TIMESTAMP) ; CAST([<at>] AS VARCHAR) ; <at> || ''
    CAST(clock AS TIMESTAMPTZ) ; CAST(CAST(clock AS DATE) AS TIMESTAMPTZ) ; CAST(CAST(clock AS VARCHAR) AS TIMESTAMPTZ)
    CAST([clock] AS TIMESTAMPTZ[]) ; TRY_CAST(<clock> AS TIMESTAMPTZ) ; clock <cmp> <at> ; coalesce(clock, <at>)
    nullif(clock, <at>) ; <part>(<at>) ; date_part('timezone', <at>) ; dayname(<at>) ; last_day(<at>)
    date_trunc(<unit>, <at>) ; date_trunc(<unit>, <at>) ; date_trunc(if(id % 2 = 0, <unit>, <unit>), <at>)
    <at> + <interval> ; <at> - <interval> ; <at> + to_days(id % 3) ; <at> - <at> ; date_diff(<unit>, <at>, <at>)
    date_sub(<unit>, <at>, <at>) ; strftime(<at>, '%Y-%m-%d %H:%M %z %Z') ; timezone(<zone>, <at>)
    time_bucket(<width>, <at>) ; time_bucket(<width>, <at>, <bucket_zone>) ; time_bucket(<width>, <at>, <bucket_zone>)
    make_timestamptz(year(clock), month(clock), day(clock), <hour>, 30, 0)
    <series>(<at>, <at> + INTERVAL 3 DAY, <step>) ; <series>(id % 4, 7, 2)
""")
FILTERS = choices("""
    CAST(<column> AS DATE) <cmp> <day> ; CAST(<column> AS DATE) BETWEEN <day> AND <day> ; <column> <cmp> <clock>
    CAST(<column> AS DATE) = <day> AND hour(<column>) <cmp> <hour> ; hour(<column>) = <hour>
    CAST(<column> AS TIMESTAMP) <cmp> <clock> ; CAST(<column> AS TIMESTAMP) BETWEEN <clock> AND <clock>
    date_trunc(<unit>, <column>) <cmp> date_trunc('hour', <instant>) ; date_trunc('day', <column>) <cmp> <day>
    year(<column>) <cmp> 2024 ; clock <cmp> <instant> ; <column> <cmp> CAST(<day> AS DATE)
    <column> + <interval> <cmp> <instant> ; a - b <cmp> <interval> ; timezone(<zone>, <column>) <cmp> <clock>
    time_bucket(<width>, <column>, <bucket_zone>) <cmp> <instant> ; CAST(<column> AS DATE) NOT IN (<day>, <day>)
""")
QUERIES = choices("""
    SELECT id, <value> FROM z ; SELECT id, <value> FROM z ; SELECT id, <value> FROM z
    SELECT id FROM z WHERE <filter> ; SELECT count(*) FROM z WHERE <filter> ; SELECT id FROM 'z.parquet' WHERE <filter>
    SELECT id FROM z WHERE NOT (<filter>) AND <filter>
""") + choices("""
    FROM <series>(<instant>, <instant>, INTERVAL 5 MONTH) ; FROM <series>(CAST(<day> AS DATE), <day>, INTERVAL 5 MONTH)
    SELECT id, t FROM z, <series>(a, a + INTERVAL 3 DAY, <step>) s(t) WHERE id < 9
    SELECT id, count(*) OVER (ORDER BY a RANGE BETWEEN INTERVAL 1 DAY PRECEDING AND INTERVAL 25 HOUR FOLLOWING) FROM z
    SELECT id, lag(<value>) OVER (PARTITION BY CAST(a AS DATE) ORDER BY hour(a), id) FROM z QUALIFY <filter>
    SELECT CAST(a AS DATE) AS d, hour(b) AS h, first(id ORDER BY hour(a), id), list(a ORDER BY -id) FROM z GROUP BY CUBE (d, h)
    SELECT id, unnest(<series>(a, a + INTERVAL 3 DAY, <step>)) FROM z WHERE id < 9
""")


def setting(zone: str) -> Step:
    return Step(f"SET TimeZone = {quote(zone)}", returns_rows=False)


def steps(rng: random.Random, count: int) -> Iterator[Step]:
    zone = rng.choice(list(CHANGES))

    def near_change(hours: int = 0) -> datetime:
        change = datetime.fromisoformat(rng.choice(CHANGES[zone])).replace(tzinfo=UTC)
        return change + timedelta(hours=rng.randint(-hours, hours), minutes=rng.choice([-1, 1]) * rng.choice(MINUTES))

    def fill(name: str) -> str:
        match name:
            case "instant":
                return f"TIMESTAMPTZ '{near_change()}'"
            case "clock":
                return f"'{near_change(hours=5):%Y-%m-%d %H:%M:%S}'"
            case "day":
                return f"'{near_change(hours=12):%Y-%m-%d}'"
            case "at":
                return fill(rng.choice(["column", "column", "column", "instant"]))
            case "value" | "filter":
                return expand(rng.choice(VALUES if name == "value" else FILTERS), fill)
        return rng.choice(WORDS[name])

    def row(number: int) -> str:
        cells = ("NULL" if rng.random() < 0.03 else fill(name) for name in ("instant", "instant", "clock"))
        return f"({number}, {', '.join(cells)})"

    yield setting(zone)
    yield Step("CREATE TABLE z (id INTEGER, a TIMESTAMPTZ, b TIMESTAMPTZ, clock TIMESTAMP)", returns_rows=False)
    yield Step(f"INSERT INTO z VALUES {', '.join(map(row, range(600)))}", returns_rows=False)
    yield Step("COPY (FROM z ORDER BY a) TO 'z.parquet'", returns_rows=False)
    for number, keys in enumerate(["a", "a, b", "clock"]):
        kind = rng.choice(["kdtree", "rangetree"])
        yield Step(f"CREATE INDEX i{number} ON z USING {kind} ({keys})", returns_rows=False, ours_only=True)
    for _ in range(count):
        yield Step(expand(rng.choice(QUERIES), fill))
