"""SQL on Parquet and Arrow, with range queries answered from geometric indexes.

>>> import orthoql
>>> db = orthoql.connect()
>>> db.sql("SELECT count(*) FROM range(100) t(n) WHERE n BETWEEN ? AND ?", [20, 22]).fetchall()
[(3,)]
"""

from ._native import (
    Batch,
    Batches,
    CancelledError,
    ConstraintError,
    Database,
    DataError,
    DeniedError,
    Error,
    FileError,
    InternalError,
    LimitError,
    OrthoQLWarning,
    Result,
    SqlNameError,
    SqlSyntaxError,
    SqlTypeError,
    Statement,
    UnsupportedError,
    __version__,
    connect,
)

__all__ = [
    "Batch",
    "Batches",
    "CancelledError",
    "ConstraintError",
    "DataError",
    "Database",
    "DeniedError",
    "Error",
    "FileError",
    "InternalError",
    "LimitError",
    "OrthoQLWarning",
    "Result",
    "SqlNameError",
    "SqlSyntaxError",
    "SqlTypeError",
    "Statement",
    "UnsupportedError",
    "__version__",
    "connect",
]
