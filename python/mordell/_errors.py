"""The exceptions of the package, one for each kind of error, and its warning."""


class Error(Exception):
    """The base class of mordell's exceptions."""


class SqlSyntaxError(Error):
    """The text is not valid SQL."""


class InvalidStatementError(Error):
    """The statement reads something that does not exist, or has the wrong types or options."""


class NotSupportedError(Error):
    """The statement is SQL that mordell does not support."""


class InvalidValueError(Error, ValueError):
    """A function is not defined for a value, or the computation would exceed a limit."""


class InvalidFileError(Error):
    """A file of curves is missing or malformed."""


class InvalidNameError(Error):
    """The name to create is taken, or the name to drop or refresh is missing or in use."""


class ReadOnlyError(Error):
    """The statement writes, and the connection is read-only."""


class PermissionDeniedError(Error):
    """The statement names a file that it may not use."""


class ConflictError(Error):
    """Another process has changed the same object in the meantime. A retry may succeed."""


class CancelledError(Error):
    """The statement was stopped before it had given all its rows."""


class TimedOutError(Error):
    """The statement ran for longer than `statement_timeout`."""


class OutOfMemoryError(Error):
    """The statement needs more memory than its limit."""


class StorageError(Error):
    """The warehouse or a disk could not be read or written, or a stored file is damaged."""


class ClusterError(Error):
    """The cluster could not be reached, or could not finish the work."""


class InternalError(Error):
    """There is a bug in mordell."""


class ForkError(Error):
    """The process was forked from one that had already used mordell."""


class ResultWarning(UserWarning):
    """There is a reason to doubt the result of a statement."""
