//! Running work in front of a person: a progress bar, Ctrl-C, and results on standard output.

use std::fmt;
use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use datafusion::common::DataFusionError;
use futures::TryStreamExt;
use indicatif::{HumanDuration, ProgressBar, ProgressDrawTarget, ProgressStyle};
use mordell_arith::Progress;
use mordell_catalog::Manifest;
use mordell_udfs::{Access, Monitor, external};
use tokio::runtime::Runtime;

use super::arguments::{Arguments, Command};
use super::output::{Format, Printer};
use crate::engine::completion::Names;
use crate::engine::error::{Error, printable, timed_out};
use crate::engine::outcome::Outcome;
use crate::engine::scope::Scope;
use crate::engine::script::split;
use crate::engine::session::Session;
use crate::engine::threads;
use crate::engine::threads::STACK_BYTES;

const TICK: Duration = Duration::from_millis(50);

/// Work that ends sooner shows no bar.
const PATIENCE: Duration = Duration::from_millis(700);

/// Without a terminal, a load writes a line this often.
const LOG_EVERY: Duration = Duration::from_secs(30);

/// Why the program, or one statement of the shell, stops.
pub(super) enum Failure {
    Error(String),
    Cancelled,
    ClosedPipe,
}

impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Error(message) => write!(f, "error: {message}"),
            Self::Cancelled | Self::ClosedPipe => f.write_str("cancelled"),
        }
    }
}

impl From<DataFusionError> for Failure {
    fn from(error: DataFusionError) -> Self {
        Self::Error(Error(error).to_string())
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::BrokenPipe {
            Self::ClosedPipe
        } else {
            Self::Error(error.to_string())
        }
    }
}

/// Writes a line to standard error. If that is closed, there is nobody left to tell.
pub(super) fn note(message: &dyn fmt::Display) {
    writeln!(io::stderr(), "{}", printable(&message.to_string())).ok();
}

/// How a script is run and shown.
#[derive(Clone, Copy, Default)]
pub(super) struct ScriptOptions<'a> {
    /// Its name, for errors.
    pub file: Option<&'a str>,
    /// Whether each statement is shown first, with its comments.
    pub echo: bool,
    pub is_timed: bool,
    /// A longer table is cut.
    pub max_rows: Option<usize>,
}

pub(super) struct Console {
    session: Arc<Session>,
    /// Always there, until the console is dropped.
    runtime: Option<Runtime>,
    format: Format,
    interrupted: Arc<AtomicBool>,
}

impl Console {
    pub fn new(arguments: &Arguments, warehouse: &str) -> Result<Self, Failure> {
        let pool =
            rayon::ThreadPoolBuilder::new().num_threads(arguments.threads.map_or(0, usize::from));
        pool.build_global().map_err(io::Error::other)?;
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        runtime
            .worker_threads(rayon::current_num_threads())
            .thread_stack_size(STACK_BYTES / 8)
            .enable_all();
        let interrupted = Arc::default();
        signal_hook::flag::register(signal_hook::consts::SIGINT, Arc::clone(&interrupted))?;
        let access = Access { is_read_only: arguments.read_only, ..Access::default() };
        let passes = match arguments.command {
            Some(Command::Cluster(_)) => rayon::current_num_threads(),
            _ => 1,
        };
        let session =
            Session::with_limit(warehouse, arguments.memory_limit, passes)?.for_client(access);
        arguments.cluster.iter().for_each(|address| session.use_cluster(address.clone()));
        Ok(Self {
            session: Arc::new(session),
            runtime: Some(runtime.build()?),
            format: arguments.format,
            interrupted,
        })
    }

    /// Runs statements until one fails.
    pub fn run_script(
        &self,
        script: &str,
        ScriptOptions { file, echo, is_timed, max_rows }: ScriptOptions,
    ) -> Result<(), Failure> {
        let mut shown = 0;
        for piece in split(script) {
            if echo {
                let lines = piece.line + piece.sql.matches('\n').count();
                script.lines().take(lines).skip(shown).for_each(|line| note(&line));
                shown = lines;
            }
            // The padding makes the parser count lines as the script does.
            let sql = "\n".repeat(piece.line - 1) + piece.sql;
            let start = Instant::now();
            self.run_statement(&sql, max_rows).map_err(|failure| match (failure, file) {
                (Failure::Error(message), Some(file)) => {
                    Failure::Error(format!("{file} line {}: {message}", piece.line))
                }
                (failure, _) => failure,
            })?;
            if is_timed {
                note(&format_args!("Time: {:.3} s", start.elapsed().as_secs_f64()));
            }
        }
        Ok(())
    }

    /// Runs a load or an import, which ends with a line on what it did.
    pub fn run_load(
        &self,
        load: impl AsyncFnOnce(&Scope) -> datafusion::common::Result<String>,
    ) -> Result<(), Failure> {
        note(&self.watch(true, async |monitor, _| {
            let scope = self.session.scope(self.session.context(monitor).await?)?;
            scope.context.access.check_write("a load")?;
            Ok(load(&scope).await?)
        })?);
        Ok(())
    }

    /// Runs work that must not be dropped at a signal, because it has something to record then.
    pub fn run_to_the_end<T>(
        &self,
        work: impl AsyncFnOnce(&Session, Arc<Monitor>) -> datafusion::common::Result<T>,
    ) -> Result<T, Failure> {
        self.show(false, async |monitor, _| Ok(work(&self.session, monitor).await?))
    }

    /// Where the warehouse is.
    pub fn warehouse(&self) -> String {
        self.session.warehouse.place("").trim_end_matches('/').into()
    }

    /// The names that could go on this unfinished statement.
    pub fn names(&self, sql: &str) -> Result<Names, Failure> {
        self.watch(false, async |monitor, _| {
            Ok(self.session.scope(self.session.context(monitor).await?)?.names(sql).await)
        })
    }

    /// The contents of the warehouse now.
    pub fn snapshot(&self) -> Result<Arc<Manifest>, Failure> {
        self.watch(false, async |_, _| {
            Ok(self.session.warehouse.snapshot().await.map_err(external)?)
        })
    }

    /// Makes SIGTERM do what Ctrl-C does.
    pub fn catch_termination(&self) -> Result<(), Failure> {
        signal_hook::flag::register(signal_hook::consts::SIGTERM, Arc::clone(&self.interrupted))?;
        Ok(())
    }

    pub fn is_interrupted(&self) -> bool {
        self.interrupted.load(Relaxed)
    }

    /// Sleeps, but not past a signal.
    pub fn wait(&self, time: Duration) {
        let start = Instant::now();
        while start.elapsed() < time && !self.is_interrupted() {
            std::thread::sleep(TICK);
        }
    }

    /// Forgets a Ctrl-C that has had its effect.
    pub fn reset(&self) {
        self.interrupted.store(false, Relaxed);
    }

    fn run_statement(&self, sql: &str, max_rows: Option<usize>) -> Result<(), Failure> {
        let (session, sql, format) = (Arc::clone(&self.session), sql.to_owned(), self.format);
        let run_and_print = async move |monitor: Arc<Monitor>, bar: ProgressBar| {
            let mut rows = match session.execute(&sql, Arc::clone(&monitor)).await? {
                Outcome::Rows(rows) => rows,
                Outcome::Done { summary, .. } if io::stderr().is_terminal() => {
                    bar.suspend(|| note(&summary));
                    return Ok(());
                }
                Outcome::Done { .. } => return Ok(()),
            };
            let print = |text: String| {
                monitor.check().map_err(|_| Failure::Cancelled)?;
                let mut out = io::stdout().lock();
                Ok::<_, Failure>(
                    bar.suspend(|| out.write_all(text.as_bytes()).and_then(|()| out.flush()))?,
                )
            };
            let mut printer = Printer::new(format, rows.schema(), max_rows);
            while let Some(batch) = rows.try_next().await? {
                print(printer.rows(&batch)?)?;
            }
            print(printer.finish())
        };
        self.show(false, async |monitor, bar| {
            let (watched, bar) = (Arc::clone(&monitor), bar.clone());
            threads::run_detached(&monitor, async move || run_and_print(watched, bar).await).await?
        })
    }

    /// Runs `work` until it ends or Ctrl-C comes.
    fn watch<T>(
        &self,
        log: bool,
        work: impl AsyncFnOnce(Arc<Monitor>, &ProgressBar) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        self.show(log, async |monitor, bar| {
            tokio::select! {
                biased;
                result = work(Arc::clone(&monitor), bar) => result,
                () = monitor.stopped() => Err(Failure::Cancelled),
            }
        })
    }

    /// Runs `work` on this thread, while another shows its progress and passes on Ctrl-C.
    fn show<T>(
        &self,
        log: bool,
        work: impl AsyncFnOnce(Arc<Monitor>, &ProgressBar) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let runtime = self.runtime.as_ref().ok_or(Failure::Cancelled)?;
        let (monitor, bar) = (
            Arc::<Monitor>::default(),
            ProgressBar::with_draw_target(Some(1000), ProgressDrawTarget::hidden()),
        );
        let (running, finished) = mpsc::channel::<()>();
        let result = std::thread::scope(|scope| {
            let (monitor, bar, interrupted) = (&monitor, &bar, &self.interrupted);
            scope.spawn(move || {
                let mut display = ProgressDisplay::new(bar, log);
                while finished.recv_timeout(TICK) == Err(mpsc::RecvTimeoutError::Timeout) {
                    if interrupted.load(Relaxed) {
                        monitor.cancel();
                    }
                    display.show(monitor);
                }
                bar.finish_and_clear();
            });
            let _running = running;
            if interrupted.load(Relaxed) {
                return Err(Failure::Cancelled);
            }
            runtime.block_on(work(Arc::clone(monitor), bar))
        });
        monitor
            .take_warnings()
            .iter()
            .for_each(|warning| note(&format_args!("warning: {warning}")));
        let result = result.map_err(|failure| match monitor.cancelled() {
            true if monitor.has_timed_out() => timed_out().into(),
            true => Failure::Cancelled,
            false => failure,
        });
        // A LIMIT or an error can leave other threads at work that nobody waits for.
        monitor.cancel();
        result
    }
}

impl Drop for Console {
    fn drop(&mut self) {
        if let Some(runtime) = self.runtime.take() {
            runtime.shutdown_background();
        }
    }
}

/// The state of the progress bar.
struct ProgressDisplay<'a> {
    bar: &'a ProgressBar,
    log: bool,
    started: Instant,
    last_logged: Instant,
    /// The label on show, and when and at what fraction it was first seen.
    current: (String, Instant, f64),
}

impl<'a> ProgressDisplay<'a> {
    fn new(bar: &'a ProgressBar, log: bool) -> Self {
        let now = Instant::now();
        if let Ok(style) = ProgressStyle::with_template("{prefix} [{bar:30}] {percent}% {wide_msg}")
        {
            bar.set_style(style.progress_chars("=> "));
        }
        Self {
            bar,
            log: log && !io::stderr().is_terminal(),
            started: now,
            last_logged: now,
            current: (String::new(), now, 0.0),
        }
    }

    fn show(&mut self, monitor: &Monitor) {
        let Some(progress) = monitor.progress() else { return };
        if progress.label != self.current.0 || progress.fraction < self.current.2 {
            self.current = (progress.label.clone(), Instant::now(), progress.fraction);
        }
        let rate = (progress.fraction - self.current.2) / self.current.1.elapsed().as_secs_f64();
        let left = Duration::try_from_secs_f64((1.0 - progress.fraction) / rate);
        let left = left.map_or(String::new(), |left| format!("{} left", HumanDuration(left)));
        if self.log && self.last_logged.elapsed() > LOG_EVERY {
            note(&format_args!("{}: {:.0}% {left}", progress.label, 100.0 * progress.fraction));
            self.last_logged = Instant::now();
        }
        if self.started.elapsed() > PATIENCE && io::stderr().is_terminal() {
            if self.bar.is_hidden() {
                self.bar.set_draw_target(ProgressDrawTarget::stderr());
            }
            self.bar.set_prefix(printable(&progress.label));
            self.bar.set_message(left);
            self.bar.set_position((1000.0 * progress.fraction) as u64);
        }
    }
}
