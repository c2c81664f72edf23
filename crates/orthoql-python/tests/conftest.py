import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import orthoql


@pytest.fixture
def db():
    with orthoql.connect() as database:
        yield database


@pytest.fixture
def points(tmp_path):
    rng = np.random.default_rng(7)
    path = tmp_path / "points.parquet"
    pq.write_table(pa.table({"id": np.arange(20_000), "x": rng.random(20_000), "y": rng.random(20_000)}), path)
    return path
