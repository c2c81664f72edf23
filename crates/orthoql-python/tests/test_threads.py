"""The GIL and Ctrl-C."""

import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

ENDLESS = "SELECT max(range % 7) FROM range(1000000000000000)"
# Its first rows come at once, and then none for ever.
STALLING = "SELECT * FROM range(1000000000000000) WHERE range // 200000 % 1000000000000 = 0"

# The thread that announces the query can run only if the query has released the GIL.
SCRIPT = """
import sys, threading, orthoql, pyarrow
db = orthoql.connect()
{setup}
sys.setswitchinterval(1000)
threading.Timer(0.2, lambda: print("running", flush=True)).start()
try:
    {call}
except KeyboardInterrupt:
    print(db.sql("SHOW TABLES").fetchall(), db.sql("SELECT 'interrupted'").fetchone())
"""


@pytest.mark.parametrize(
    ("setup", "call"),
    [
        ("db.execute('SET threads = 1')", f"db.sql({ENDLESS!r})"),
        ("db.execute('SET threads = 4')", f"db.prepare({ENDLESS!r}).query()"),
        ("", f"db.execute('CREATE TABLE t AS {ENDLESS}')"),
        ("", f"db.sql('SELECT 1 UNION ALL {ENDLESS}')"),
        (f"result = db.sql({STALLING!r})", "result.fetchall()"),
        (f"result = db.sql({STALLING!r})", "result.to_arrow()"),
        (f"result = db.sql({STALLING!r})", "list(result)"),
        (f"result = db.sql({STALLING!r})", "pyarrow.table(result)"),
        # Polars raises its own error first. Catching that must not lose the interrupt.
        (
            f"import contextlib, polars; result = db.sql({STALLING!r})",
            "with contextlib.suppress(polars.exceptions.ComputeError): polars.DataFrame(result)",
        ),
    ],
)
def test_ctrl_c_stops_a_query_and_leaves_the_database_usable(setup, call):
    script = SCRIPT.format(setup=setup, call=call)
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "running\n"
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "[] ('interrupted',)\n"
        finally:
            child.kill()


def test_a_signal_handler_that_does_not_raise_lets_the_query_go_on(db):
    class Enough(Exception):
        pass

    calls = []

    def handler(*_):
        calls.append(None)
        if len(calls) == 3:
            raise Enough
        signal.setitimer(signal.ITIMER_REAL, 0.01)

    previous = signal.signal(signal.SIGALRM, handler)
    try:
        with pytest.raises(Enough):
            signal.setitimer(signal.ITIMER_REAL, 0.01)
            db.sql(ENDLESS)
    finally:
        signal.signal(signal.SIGALRM, previous)


def test_threads_share_a_database_and_a_statement(db):
    db.execute("CREATE TABLE t (n BIGINT); CREATE INDEX i ON t (n)")
    count = db.prepare("SELECT count(*) FROM t WHERE n = ?")

    def insert_and_find(n):
        db.execute("INSERT INTO t VALUES (?)", [n])
        return count.query([n]).fetchone()

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(insert_and_find, range(300))) == [(1,)] * 300
