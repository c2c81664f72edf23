"""Tables to and from pyarrow, Polars, pandas and DuckDB."""

import gc
import subprocess
import sys
from datetime import date, datetime
from decimal import Decimal

import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import orthoql

TABLE = pa.table(
    {
        "n": [1, 2, 3],
        "x": [0.5, None, -2.0],
        "s": ["a", None, "a text longer than twelve bytes"],
        "at": [datetime(2024, 5, 1, 12), None, datetime(1969, 1, 1)],
        "day": [date(2024, 5, 1), None, date(1, 1, 1)],
        "price": [Decimal("1.50"), None, Decimal("-0.01")],
        "items": [[1, 2], None, []],
        "box": [{"w": 1}, None, {"w": None}],
    }
)
ROWS = [tuple(row.values()) for row in TABLE.to_pylist()]

PRODUCERS = {
    "table": lambda: TABLE,
    "batch": lambda: TABLE.to_batches()[0],
    "struct array": lambda: TABLE.to_struct_array().combine_chunks(),
    "reader": lambda: TABLE.to_reader(max_chunksize=1),
    "generator": lambda: pa.RecordBatchReader.from_batches(TABLE.schema, iter(TABLE.to_batches(2))),
    "polars": lambda: pl.from_arrow(TABLE),
    "pandas": lambda: TABLE.to_pandas(),
    "duckdb": lambda: duckdb.from_arrow(TABLE),
}


@pytest.mark.parametrize("producer", PRODUCERS)
def test_tables_come_in(db, producer):
    db.register("t", PRODUCERS[producer]())
    gc.collect()
    db.execute("CREATE INDEX i ON t (n, x)")
    assert db.sql("FROM t ORDER BY n").fetchall() == ROWS
    assert db.sql("SELECT * FROM t WHERE n > 1 AND x < 0").fetchall() == ROWS[2:]


@pytest.mark.parametrize("producer", ["table", "batch", "struct array", "polars"])
def test_slices_come_in(db, producer):
    db.register("t", PRODUCERS[producer]()[1:])
    assert db.sql("FROM t").fetchall() == ROWS[1:]


def test_structs_inside_sliced_columns_keep_their_rows(db):
    pairs = pa.array([[{"n": n}, {"n": -n}] for n in range(5)], pa.list_(pa.struct({"n": pa.int64()}), 2))
    table = pa.table({"deep": [{"inner": {"n": n}} for n in range(5)], "pairs": pairs})[2:4]
    db.register("t", table)
    assert db.sql("FROM t").fetchall() == [tuple(row.values()) for row in table.to_pylist()]


def test_each_librarys_own_types_come_in(db):
    db.register("t", pl.DataFrame({"c": pl.Series(["b", None], dtype=pl.Categorical), "nothing": [None, None]}))
    assert db.sql("FROM t").fetchall() == [("b", None), (None, None)]
    db.register("t", pl.DataFrame({"empty": [[], [None]]}))
    assert db.sql("FROM t").fetchall() == [([],), ([None],)]
    db.register("t", pd.DataFrame({"c": pd.Categorical(["b", None]), "n": pd.array([1, None], dtype="Int8")}))
    assert db.sql("FROM t").fetchall() == [("b", 1), (None, None)]


def test_results_go_out(db):
    db.register("t", TABLE)
    result = db.sql("FROM t")
    assert pa.table(result) == result.to_arrow() == TABLE
    assert pa.Table.from_batches([pa.record_batch(batch) for batch in result]) == TABLE
    assert pl.DataFrame(result).rows() == result.to_polars().rows() == ROWS
    pd.testing.assert_frame_equal(result.to_pandas(), TABLE.to_pandas())
    assert duckdb.sql("FROM result").fetchall() == ROWS
    assert db.sql("SELECT n, n FROM t").to_arrow().num_columns == 2


def test_a_large_result_goes_out_as_a_stream(db):
    result = db.sql("SELECT range AS n FROM range(300000)")
    total = 300_000 * 299_999 // 2
    assert duckdb.sql("SELECT sum(n) FROM result").fetchall() == [(total,)]
    assert pl.DataFrame(result)["n"].sum() == total
    db.register("again", result)
    assert db.sql("SELECT sum(n) FROM again").fetchone() == (total,)
    endless = pa.RecordBatchReader.from_stream(db.sql("FROM range(1000000000000000)"))
    assert sum(endless.read_next_batch().num_rows for _ in range(30)) > 100_000


def test_a_late_error_reaches_the_consumer(db):
    result = db.sql("SELECT (CASE WHEN n < 200000 THEN '1' ELSE ? END)::INT FROM range(300000) t(n)", ["bad\0text"])
    with pytest.raises(pa.ArrowException, match="bad"):
        pa.table(result)


def test_no_rows_keep_their_columns(db):
    db.register("t", pa.RecordBatchReader.from_batches(TABLE.schema, []))
    result = db.sql("FROM t")
    assert result.to_arrow() == TABLE.schema.empty_table()
    assert result.to_polars().columns == list(result.to_pandas().columns) == TABLE.column_names


def test_buffers_are_shared_and_then_freed(db):
    gc.collect()
    before = pa.total_allocated_bytes()
    table = pa.table({"n": range(5000), "s": map(str, range(5000))})
    db.register("t", table)
    back = pa.table(db.sql("FROM t"))
    for name in table.column_names:
        assert back[name].chunk(0).buffers()[-1].address == table[name].chunk(0).buffers()[-1].address
    del table, back
    assert pa.total_allocated_bytes() > before
    db.execute("DROP TABLE t")
    assert pa.total_allocated_bytes() == before


def test_append(db):
    db.execute("CREATE TABLE t (n INT, s TEXT)")
    assert db.append("t", pl.DataFrame({"s": ["a", "b"], "n": [1, 2]})) == 2
    assert db.sql("FROM t").fetchall() == [(1, "a"), (2, "b")]


def test_append_passes_over_pandas_row_labels_and_fills_defaults(db):
    db.execute("CREATE TABLE t (n INT, s TEXT DEFAULT 'none', more INT)")
    frame = pd.DataFrame({"n": [1, 2, 3, 4]})
    assert db.append("t", frame[frame.n != 3]) == 3
    assert db.sql("FROM t").fetchall() == [(1, "none", None), (2, "none", None), (4, "none", None)]
    with pytest.raises(orthoql.SqlNameError, match="mroe"):
        db.append("t", pl.DataFrame({"n": [1], "mroe": [2]}))


def test_a_sum_of_integers_is_a_number_in_pandas(db):
    frame = db.sql("SELECT sum(range) AS small, sum(range + 9223372036854775800) AS large FROM range(3)").to_pandas()
    assert (frame.small.dtype, frame.small[0] * 1.5, frame.large[0]) == ("int64", 4.5, 3 * 9223372036854775801)


def test_types_that_would_change_their_meaning_are_refused(db):
    with pytest.raises(orthoql.UnsupportedError, match='"month" holds pandas periods'):
        db.register("t", pd.DataFrame({"month": pd.period_range("2020-01", periods=2, freq="M")}))
    db.register("t", pa.table({"wide": pa.array([Decimal(1)], pa.decimal256(60, 1))}))
    with pytest.raises(orthoql.UnsupportedError, match='"wide"'):
        db.sql("FROM t").to_polars()


def test_what_is_no_table_is_refused(db):
    with pytest.raises(TypeError, match="not list"):
        db.register("t", [1, 2])
    for column in (pa.array([1]), pa.chunked_array([[1]]), pl.Series([1])):
        with pytest.raises(orthoql.DataError, match="Arrow table"):
            db.register("t", column)

    def failing():
        yield from TABLE.to_batches()
        raise OSError("the disk is gone")

    with pytest.raises(orthoql.DataError, match="the disk is gone"):
        db.register("t", pa.RecordBatchReader.from_batches(TABLE.schema, failing()))
    assert db.sql("SHOW TABLES").fetchall() == []


def test_no_library_is_required():
    script = """
import sys
sys.modules["pyarrow"] = None
import orthoql
result = orthoql.connect().sql("SELECT 1 AS n, 'a' AS s")
assert result.fetchall() == [(1, "a")]
assert not {"numpy", "pandas", "polars", "duckdb"} & set(sys.modules)
assert result.to_polars().rows() == [(1, "a")]
assert result.to_pandas().to_dict("records") == [{"n": 1, "s": "a"}]
"""
    subprocess.run([sys.executable, "-c", script], check=True)
