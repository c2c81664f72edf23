"""One operator, function or cast at a time, on the edge values of every type.

An operand is a column or a literal, so both the vectorised and the folded path run. No operand
can fail, so the two engines must also agree on whether the call does.
"""

import random
from collections.abc import Iterator

from grammar import Step, choices, expand, quote, words

ROWS = 48


def integers(low: int, high: int) -> list[str]:
    near = [low, low + 1, high - 1, high, high // 2, high // 2 + 1, -100, -7, -2, -1, 0, 1, 2, 3, 5, 15, 25, 100]
    return [str(number) for number in near if low <= number <= high]


FLOATS = words("""0 -0.0 1 -1 0.5 1.5 2.5 -2.5 0.1 0.3 1.005 127.5 -128.5 255.4 1e-5 0.0001 123456.789 16777217
    1e10 1e15 1e16 2147483647.5 9223372036854775808 1e22 nan inf -inf""")
DAYS = words("""1970-01-01 1969-12-31 2000-02-29 2024-01-31 2024-02-29 2023-03-31 2021-01-03 2024-12-30 1900-03-01
    1999-12-31 2001-01-01""")
TIMES = words("00:00:00 23:59:59.999999 12:00:00 10:11:12.345678 00:00:00.5 01:30:00.0005")
STAMPS = [f"{day} {TIMES[(at + step) % len(TIMES)]}" for at, day in enumerate(DAYS) for step in (0, 1)]
FAR = ["0001-01-01", "0044-03-15 (BC)", "9999-12-31", "20000-06-01", "infinity", "-infinity"]

# Each column with its type and its values.
COLUMNS: dict[str, tuple[str, list[str]]] = {
    "i8": ("TINYINT", integers(-(2**7), 2**7 - 1)),
    "i16": ("SMALLINT", integers(-(2**15), 2**15 - 1)),
    "i32": ("INTEGER", integers(-(2**31), 2**31 - 1)),
    "i64": ("BIGINT", integers(-(2**63), 2**63 - 1)),
    "u8": ("UTINYINT", integers(0, 2**8 - 1)),
    "u16": ("USMALLINT", integers(0, 2**16 - 1)),
    "u32": ("UINTEGER", integers(0, 2**32 - 1)),
    "u64": ("UBIGINT", integers(0, 2**64 - 1)),
    "few": ("INTEGER", [str(number) for number in range(-5, 9)]),
    "f32": ("FLOAT", [*FLOATS, "3e38", "1e-45"]),
    "f64": ("DOUBLE", [*FLOATS, "1.7e308", "5e-324", "0.30000000000000004"]),
    "m4": ("DECIMAL(4,1)", words("0 0.5 -0.5 1.5 2.5 -2.5 999.9 -999.9 127.5 0.1 10")),
    "m15": ("DECIMAL(15,2)", words("0 0.05 -0.05 1.25 2.5 -7.75 9999999999999.99 -9999999999999.99 0.01 123456.78")),
    "m18": ("DECIMAL(18,6)", words("0 0.000001 -0.5 1.999999 999999999999.999999 16.777217 3")),
    "m30": ("DECIMAL(30,10)", words("0 0.0000000001 -1.5 2.5 12345678901.0123456789 -99999999.9999999999")),
    "flag": ("BOOLEAN", ["true", "false"]),
    "s": ("VARCHAR", ["", " ", "a", "ab", "abc", "ABC", "a,b,,c", " pad ", "aXbXc", "éÜß", "日本語", "it's", "50%",
        "a_c", "a\\b"]),
    "pattern": ("VARCHAR", ["", "%", "_", "a%", "%c", "%b%", "a_c", "_b_", "%_", "a%b%c", "%!%", "A%", "é%", "__語",
        "a\\b", "%,_,%"]),
    "bytes": ("BLOB", ["", "a", "ab", "\\x00", "\\xFF\\x01", "\\x27"]),
    "d": ("DATE", DAYS + FAR),
    "ts": ("TIMESTAMP", STAMPS + FAR),
    "tz": ("TIMESTAMPTZ", [stamp + zone for stamp in STAMPS for zone in ("+00", "-05:30")]),
    "t": ("TIME", TIMES),
    "iv": ("INTERVAL", choices("""
        0 days ; 1 month ; 30 days ; 720 hours ; -1 month ; 1 year 2 months 3 days 04:05:06.7 ; -3 days -01:00:00
        1 day -1 hour ; 90 minutes ; 1 microsecond ; 25 years ; 1 week""")),
    "l": ("INTEGER[]", ["[]", "[1]", "[1, 2]", "[1, NULL]", "[2, 1, 3]", "[NULL]"]),
    "words": ("VARCHAR[]", ["[a]", "[a, ab]", "['a,b', '', NULL]", "['null', ' x']"]),
    "r": ("STRUCT(a INTEGER, b VARCHAR)", ["{a: 1, b: x}", "{a: 1, b: NULL}", "{a: NULL, b: y}", "{a: 2, b: ''}"]),
    "written": ("VARCHAR", choices("""
        1 ; -1 ; +7 ; 127 ; 128 ; 2.5 ; 1.249 ; .5 ; 5. ; 1e2 ; 0.5E-1 ; 1e ; 0x1F ; 1_000 ; 1__0 ; - ; . ; abc ; nan
        -inf
        9223372036854775808 ; true ; F ; yes ; 2024-02-29 ; 2023-02-29 ; 2024-1-5 ; 2024/01/05 ; 2024-13-01 ; epoch
        2024-01-05 10:11 ; 2024-01-05T10:11:12.5Z ; 2024-01-05 10:11:12+02:30 ; 2024-07-05 10:11:12 Europe/Paris
        2024-01-05 25:00:00 ; 10:11:12 ; 10:61:00 ; 1 day ; 1.5 hours ; 2 weeks ago ; 1 mon 2 d 03:04:05 ; 1 fortnight
        """) + ["", " 12 "]),
}  # fmt: skip

# The columns that a name in a template stands for.
GROUPS = {name: [name] for name in COLUMNS} | {
    "signed": words("i8 i16 i32 i64"),
    "int": words("i8 i16 i32 i64 u8 u16 u32 few"),
    "float": words("f32 f64"),
    "exact": words("i8 i32 i64 u8 m4 m15 m18 m30"),
    "number": words("i8 i16 i32 i64 u8 u16 u32 few f32 f64 m4 m15 m18 m30"),
    "instant": words("d ts tz"),
    "temporal": words("d ts tz t iv"),
    "any": list(COLUMNS),
}

WORDS = {
    "cmp": ["=", "<>", "<", "<=", ">", ">=", "IS DISTINCT FROM", "IS NOT DISTINCT FROM"],
    "op": ["+", "-", "*", "/", "//", "%"],
    "cast": ["CAST", "TRY_CAST"],
    "number_type": [COLUMNS[name][0] for name in [*GROUPS["number"], "u64", "flag"]] + ["DECIMAL(3,3)"],
    "time_type": words("DATE TIMESTAMP TIMESTAMPTZ TIME INTERVAL TIMESTAMP_MS TIMESTAMP_S"),
    "unit": words("'year' 'quarter' 'month' 'week' 'day' 'hour' 'minute' 'second' 'millisecond' 'decade' 'century'"),
    "part": words("""year month day quarter decade century millennium dayofweek isodow dayofyear week isoyear
        yearweek era hour minute second millisecond microsecond"""),
    "math": words("sqrt cbrt exp ln log log2 log10 sin cos tan cot asin acos atan sinh cosh tanh degrees radians"),
    "zone": words("'America/Vancouver' 'Europe/Paris' 'Australia/Lord_Howe' 'Asia/Kolkata'"),
    "digits": ["-3", "-1", "0", "1", "2", "7"],
    "regex": [quote(regex) for regex in ["a", "^a.", "[a-c]+", "(a)(.)", "b|c", "X.*", ",+", "(?i)abc", "語$"]],
    "format": [quote(text) for text in ["%Y-%m-%d %H:%M:%S.%f", "%a %A %b %B %-d %j", "%I %p %y %g",
        "%U %W %V %u %w", "%c"]],
}  # fmt: skip

EXACT = choices("""
    <number> <op> <number> ; <int> <op> <int> ; <exact> <op> <exact> ; <u64> + <number> ; <u64> // <int> ; - <signed>
    <number> <cmp> <number> ; <u64> <cmp> <number> ; <float> <cmp> <float> ; <same> <cmp> <same>
    <instant> <cmp> <instant>
    <number> BETWEEN <number> AND <number> ; <same> NOT BETWEEN <same> AND <same> ; <number> IN (<number>, <number>)
    <same> IN (<same>, <same>, <same>) ; <same> NOT IN (<items>) ; <same> IS NULL ; <flag> AND <flag>
    <flag> OR NOT <flag>
    <cast>(<number> AS <number_type>) ; <cast>(<u64> AS <number_type>) ; CAST(<flag> AS <number_type>)
    <cast>(<written> AS <number_type>) ; <cast>(<written> AS <time_type>) ; CAST(<any> AS VARCHAR)
    CAST(<l> AS DOUBLE[])
    CAST(<instant> AS DATE) ; CAST(<instant> AS TIMESTAMP) ; CAST(<instant> AS TIMESTAMPTZ) ; <cast>(<ts> AS TIME)
    CAST(CAST(<ts> AS TIMESTAMP_MS) AS VARCHAR) ; CAST(<ts> AS TIMESTAMP_S) ; <cast>(<ts> AS TIMESTAMP_NS)
    coalesce(<number>, <number>) ; coalesce(<same>, <same>, <same>) ; nullif(<number>, <number>)
    nullif(<same>, <same>)
    least(<number>, <number>) ; greatest(<float>, <float>, <float>) ; greatest(<s>, <s>) ; least(<l>, <l>)
    greatest(<instant>, <instant>) ; if(<flag>, <instant>, <instant>)
    CASE WHEN <flag> THEN <number> WHEN few > 2 THEN <number> ELSE <number> END ; CASE <same> WHEN <same> THEN <any> END
    CASE WHEN few <> 0 THEN i32 // few END ; CASE WHEN i8 < 100 THEN i8 + 27 ELSE i8 END
    typeof(<number> <op> <number>)
    abs(<number>) ; sign(<number>) ; floor(<number>) ; ceil(<number>) ; round(<number>) ; trunc(<number>)
    round(<number>, <digits>) ; trunc(<number>, <digits>) ; round(<float>, <few>) ; isnan(<float>) ; isinf(<float>)
    isfinite(<instant>) ; <int> & <int> ; <int> | <int> ; xor(<int>, <int>) ; ~ <int> ; <signed> << <few>
    <int> >> <few>
    bit_count(<int>) ; gcd(<i32>, <i16>) ; lcm(<i32>, <few>)
    length(<s>) ; strlen(<s>) ; upper(<s>) ; lower(<s>) ; reverse(<s>) ; ascii(<s>) ; unicode(<s>) ; chr(<u8>)
    substring(<s>, <few>) ; substring(<s>, <few>, <few>) ; left(<s>, <few>) ; right(<s>, <few>) ; repeat(<s>, <few>)
    trim(<s>) ; ltrim(<s>, <s>) ; rtrim(<s>, <s>) ; lpad(<s>, <few>, <s>) ; rpad(<s>, <few>, <s>)
    replace(<s>, <s>, <s>)
    <s> || <number> ; <bytes> || <bytes> ; concat(<s>, <number>, <temporal>) ; concat_ws(<s>, <s>, <number>)
    contains(<s>, <s>) ; starts_with(<s>, <s>) ; ends_with(<s>, <s>) ; strpos(<s>, <s>) ; translate(<s>, <s>, <s>)
    split_part(<s>, <s>, <few>) ; split_part(<s>, ',', <few>) ; string_split(<s>, <s>) ; <s>[<few>]
    <s> LIKE <pattern> ; <s> NOT ILIKE <pattern> ; <s> LIKE <pattern> ESCAPE '!' ; regexp_matches(<s>, <regex>)
    regexp_full_match(<s>, <regex>) ; regexp_extract(<s>, '(a)(.)', 2) ; regexp_replace(<s>, <regex>, '(\\0)', 'g')
    <part>(<temporal>) ; extract(<part> FROM <instant>) ; date_trunc(<unit>, <instant>) ; date_trunc(<unit>, <iv>)
    date_diff(<unit>, <ts>, <ts>) ; date_diff(<unit>, <d>, <d>) ; date_sub(<unit>, <ts>, <ts>) ; age(<ts>, <ts>)
    <temporal> + <iv> ; <temporal> - <iv> ; <instant> - <instant> ; <d> + <i16> ; <d> - <few> ; <d> + <t> ; - <iv>
    <iv> * <few> ; <iv> * <m4> ; <iv> / <few> ; last_day(<instant>) ; dayname(<instant>) ; monthname(<instant>)
    epoch_ms(<instant>) ; epoch_us(<temporal>) ; epoch_ms(<i32>) ; to_timestamp(<m4>) ; make_date(<i16>, <few>, <u8>)
    make_time(<few>, <few>, abs(<m4>) % 60) ; make_timestamp(2024, 2, <few>, 1, 2, 3.5) ; to_days(<i32>)
    to_years(<i32>)
    to_hours(<i16>) ; to_seconds(<m4>) ; INTERVAL (<few>) MONTH ; strftime(<instant>, <format>)
    try_strptime(<written>, '%Y-%m-%d') ; try_strptime(<written>, '%H:%M:%S') ; timezone('America/New_York', <tz>)
    timezone(<zone>, <tz>) ; hex(<int>) ; hex(<s>) ; hex(<bytes>) ; unhex(hex(<s>))
    time_bucket(INTERVAL 90 MINUTE, <ts>) ; time_bucket(INTERVAL 5 MONTH, <d>)
    [<number>, <number>] ; <l>[<few>] ; <words>[<few>] ; len(<l>) ; list_contains(<l> || [7], <few>)
    list_concat(<l>, <l>)
    array_to_string(<words>, '-') ; (<r>).b ; {'p': <any>, 'q': <any>} ; CAST([<temporal>] AS VARCHAR)
""")

# Mathematical libraries may differ in the last bits.
APPROXIMATE = choices("""
    <math>(<number>) ; <math>(<float>) ; pow(<number>, <number>) ; atan2(<number>, <number>) ; log(<number>, <number>)
    epoch(<temporal>)
""")


def literal(rng: random.Random, column: str) -> str:
    ty, values = COLUMNS[column]
    value = rng.choice(values)
    if rng.random() < 0.04:
        return f"CAST(NULL AS {ty})"
    if rng.random() < 0.5:
        if ty == "VARCHAR":
            return quote(value)
        if column in GROUPS["int"] or (ty.startswith("DECIMAL") and len(value) < 8):
            return f"({value})"
    return f"CAST({quote(value)} AS {ty})"


def call(rng: random.Random, template: str) -> str:
    same = rng.choice(list(COLUMNS))
    literal_share = rng.choice([0, 0.4, 0.4, 1])

    def fill(name: str) -> str:
        if name in WORDS:
            return rng.choice(WORDS[name])
        if name == "items":
            return ", ".join(literal(rng, same) for _ in range(rng.choice([2, 12])))
        column = same if name == "same" else rng.choice(GROUPS[name])
        return f"({literal(rng, column)})" if rng.random() < literal_share else rng.choice(["", "other_"]) + column

    return expand(template, fill)


def steps(rng: random.Random, count: int) -> Iterator[Step]:
    columns = [(prefix + name, *COLUMNS[name]) for name in COLUMNS for prefix in ("", "other_")]

    def row(number: int) -> str:
        cells = (quote(None if rng.random() < 0.1 else rng.choice(values)) for _, _, values in columns)
        return f"({number}, {', '.join(cells)})"

    definitions = ", ".join(f"{name} {ty}" for name, ty, _ in columns)
    yield Step(f"CREATE TABLE e (id INTEGER, {definitions})", returns_rows=False)
    yield Step(f"INSERT INTO e VALUES {', '.join(map(row, range(ROWS)))}", returns_rows=False)
    for _ in range(count):
        template = rng.choice(EXACT + APPROXIMATE)
        # One row that fails hides the others, so some queries take few.
        first = rng.randrange(ROWS)
        rows = rng.choice(["", "", f" WHERE id = {first}", f" WHERE id BETWEEN {first} AND {first + 4}"])
        tolerance = 1e-14 if template in APPROXIMATE else 0
        yield Step(f"SELECT id, {call(rng, template)} AS v FROM e{rows}", tolerance=tolerance)
