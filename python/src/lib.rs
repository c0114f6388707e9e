//! The native module `mordell._native`, which runs statements without holding the GIL.
//!
//! The package's Python code builds the public interface on it. `_native.pyi` declares its types.

mod process;

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use arrow_pyarrow::{PyArrowType, ToPyArrow};
use mordell::ErrorKind;
use mordell::arrow::ffi_stream::ArrowArrayStreamReader;
use mordell::bindings::{self, Event, Options};
use process::ProcessBound;
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

/// The package allocates as the program does, for the same reason.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// The longest wait for a statement before Python regains control, to notice Ctrl-C.
const PATIENCE: Duration = Duration::from_millis(50);

#[pyclass(frozen, module = "mordell._native")]
struct Connection(ProcessBound<bindings::Connection>);

#[pymethods]
impl Connection {
    #[new]
    fn new(
        py: Python,
        warehouse: Option<String>,
        read_only: bool,
        memory_limit: Option<String>,
        table_cache: Option<PathBuf>,
        cluster: Option<String>,
    ) -> PyResult<Self> {
        let options = Options { warehouse, read_only, memory_limit, table_cache, cluster };
        let open = || py.detach(|| bindings::Connection::open(options)).map_err(raise);
        ProcessBound::new(open).map(Self)
    }

    fn start(
        &self,
        sql: String,
        literals: Vec<String>,
        rows: Option<PyArrowType<ArrowArrayStreamReader>>,
    ) -> PyResult<Task> {
        self.task(|it| it.start(sql, literals, rows.map(|rows| Box::new(rows.0) as _)))
    }

    fn load_lmfdb(&self, source: Option<String>, max_conductor: Option<u64>) -> PyResult<Task> {
        self.task(|it| it.load_lmfdb(source, max_conductor))
    }

    fn load_balakrishnan(
        &self,
        source: Option<String>,
        max_conductor: u64,
        max_height: Option<u64>,
    ) -> PyResult<Task> {
        self.task(|it| it.load_balakrishnan(source, max_conductor, max_height))
    }
}

impl Connection {
    fn task(&self, start: impl FnOnce(&bindings::Connection) -> bindings::Task) -> PyResult<Task> {
        ProcessBound::new(|| self.0.get().map(start)).map(Task)
    }
}

#[pyclass(frozen, weakref, module = "mordell._native")]
struct Task(ProcessBound<bindings::Task>);

#[pymethods]
impl Task {
    /// Returns a schema, a batch, or at the end the number of changed rows, which is −1 if they are
    /// not counted. Returns `None` if nothing has happened for a moment.
    fn next<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let task = self.0.get()?;
        match py.detach(|| task.next(PATIENCE)).map_err(raise)? {
            Event::Pending => return Ok(None),
            Event::Columns(schema) => schema.to_pyarrow(py),
            Event::Rows(batch) => batch.to_pyarrow(py),
            Event::End(rows) => rows.map_or(-1, |rows| rows as i64).into_bound_py_any(py),
        }
        .map(Some)
    }

    /// Stops the statement. In a forked process it does nothing, since the statement is the parent's.
    fn cancel(&self, py: Python) {
        if let Ok(task) = self.0.get() {
            py.detach(|| task.cancel());
        }
    }

    fn progress(&self) -> PyResult<Option<(String, f64)>> {
        Ok(self.0.get()?.progress())
    }

    fn take_warnings(&self) -> PyResult<Vec<String>> {
        Ok(self.0.get()?.take_warnings())
    }

    fn picture(&self) -> PyResult<Option<PathBuf>> {
        Ok(self.0.get()?.picture())
    }
}

#[pyfunction]
fn statements(script: &str) -> Vec<String> {
    bindings::statements(script)
}

/// Returns the number of threads that this process can run at once.
#[pyfunction]
fn threads() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

#[pyfunction]
fn main(py: Python, arguments: Vec<OsString>) -> u8 {
    py.detach(|| mordell::cli::main_with(arguments))
}

/// Converts an error to the exception for its kind.
fn raise(error: mordell::Error) -> PyErr {
    let class = match error.kind() {
        ErrorKind::Syntax => "SqlSyntaxError",
        ErrorKind::InvalidStatement => "InvalidStatementError",
        ErrorKind::NotSupported => "NotSupportedError",
        ErrorKind::InvalidValue => "InvalidValueError",
        ErrorKind::InvalidFile => "InvalidFileError",
        ErrorKind::InvalidName => "InvalidNameError",
        ErrorKind::ReadOnly => "ReadOnlyError",
        ErrorKind::PermissionDenied => "PermissionDeniedError",
        ErrorKind::Conflict => "ConflictError",
        ErrorKind::Cancelled => "CancelledError",
        ErrorKind::TimedOut => "TimedOutError",
        ErrorKind::OutOfMemory => "OutOfMemoryError",
        ErrorKind::Storage => "StorageError",
        ErrorKind::Cluster => "ClusterError",
        ErrorKind::Internal => "InternalError",
        _ => "Error",
    };
    exception(class, &error.to_string())
}

/// Returns an exception of a class in `mordell._errors`.
fn exception(class: &str, message: &str) -> PyErr {
    Python::attach(|py| {
        let value = py.import("mordell._errors").and_then(|it| it.call_method1(class, (message,)));
        value.map_or_else(|failure| failure, PyErr::from_value)
    })
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<Connection>()?;
    module.add_class::<Task>()?;
    module.add_function(wrap_pyfunction!(statements, module)?)?;
    module.add_function(wrap_pyfunction!(threads, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
