"""A SQL warehouse for elliptic curves over Q."""

from mordell._connection import Connection, aplist, connect
from mordell._errors import (
    CancelledError,
    ClusterError,
    ConflictError,
    Error,
    ForkError,
    InternalError,
    InvalidFileError,
    InvalidNameError,
    InvalidStatementError,
    InvalidValueError,
    NotSupportedError,
    OutOfMemoryError,
    PermissionDeniedError,
    ReadOnlyError,
    ResultWarning,
    SqlSyntaxError,
    StorageError,
    TimedOutError,
)
from mordell._native import VERSION
from mordell._result import Result

__version__ = VERSION

__all__ = [
    "CancelledError",
    "ClusterError",
    "ConflictError",
    "Connection",
    "Error",
    "ForkError",
    "InternalError",
    "InvalidFileError",
    "InvalidNameError",
    "InvalidStatementError",
    "InvalidValueError",
    "NotSupportedError",
    "OutOfMemoryError",
    "PermissionDeniedError",
    "ReadOnlyError",
    "Result",
    "ResultWarning",
    "SqlSyntaxError",
    "StorageError",
    "TimedOutError",
    "aplist",
    "connect",
]
