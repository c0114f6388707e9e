//! Runs statements and loads for the command line, with a progress bar and cancellation by Ctrl-C.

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

/// The interval at which the console checks for a signal and redraws the progress bar.
const TICK: Duration = Duration::from_millis(50);

/// The time that work must run before its progress bar appears.
const BAR_DELAY: Duration = Duration::from_millis(700);

/// The number of steps in a full progress bar.
const BAR_STEPS: u64 = 1000;

/// The interval at which a load logs its progress when standard error is not a terminal.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

/// The reason why the program, or one statement in the shell, stops early.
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

/// Writes a line to standard error. A failure is ignored, since there is nowhere to report it.
pub(super) fn note(message: &dyn fmt::Display) {
    writeln!(io::stderr(), "{}", printable(&message.to_string())).ok();
}

/// The options for running a script and printing its results.
#[derive(Clone, Copy, Default)]
pub(super) struct ScriptOptions<'a> {
    /// The name of the script's file, for error messages.
    pub file: Option<&'a str>,
    /// Whether each statement is printed, with its comments, before it runs.
    pub echo: bool,
    /// Whether the running time of each statement is printed.
    pub is_timed: bool,
    /// The maximum number of rows to print of a result in the table format.
    pub max_rows: Option<usize>,
}

/// A session with its runtime, through which the command line runs all its work.
pub(super) struct Console {
    session: Arc<Session>,
    /// The runtime, which is `None` only while the console is being dropped.
    runtime: Option<Runtime>,
    format: Format,
    /// The flag that a signal sets.
    interrupted: Arc<AtomicBool>,
}

impl Console {
    /// Starts the runtime, installs the handler for Ctrl-C, and opens the warehouse.
    pub fn new(arguments: &Arguments, warehouse: &str) -> Result<Self, Failure> {
        let interrupted = Arc::default();
        signal_hook::flag::register(signal_hook::consts::SIGINT, Arc::clone(&interrupted))?;
        let access = Access { is_read_only: arguments.read_only, ..Access::default() };
        let passes = match arguments.command {
            Some(Command::Cluster(_)) => rayon::current_num_threads(),
            _ => 1,
        };
        let cache = arguments.table_cache();
        let session =
            Session::with_limit(warehouse, arguments.memory_limit, passes, cache.as_deref())?;
        let session = session.for_client(access);
        arguments.cluster.iter().for_each(|address| session.use_cluster(address.clone()));
        Ok(Self {
            session: Arc::new(session),
            runtime: Some(threads::runtime()?),
            format: arguments.format,
            interrupted,
        })
    }

    /// Runs the statements of a script, and stops at the first that fails.
    pub fn run_script(
        &self,
        script: &str,
        ScriptOptions { file, echo, is_timed, max_rows }: ScriptOptions,
    ) -> Result<(), Failure> {
        let mut shown = 0;
        for statement in split(script) {
            if echo {
                let lines = statement.line + statement.sql.matches('\n').count();
                script.lines().take(lines).skip(shown).for_each(|line| note(&line));
                shown = lines;
            }
            // The leading newlines make the parser's line numbers match those of the script.
            let sql = "\n".repeat(statement.line - 1) + statement.sql;
            let start = Instant::now();
            self.run_statement(&sql, max_rows).map_err(|failure| match (failure, file) {
                (Failure::Error(message), Some(file)) => {
                    Failure::Error(format!("{file} line {}: {message}", statement.line))
                }
                (failure, _) => failure,
            })?;
            if is_timed {
                note(&format_args!("Time: {:.3} s", start.elapsed().as_secs_f64()));
            }
        }
        Ok(())
    }

    /// Runs a load or an import, and prints the summary that it returns. Its commits record
    /// `command` as their statement.
    pub fn run_load(
        &self,
        command: &str,
        load: impl AsyncFnOnce(&Scope) -> datafusion::common::Result<String>,
    ) -> Result<(), Failure> {
        note(&self.run_until_cancelled(true, async |monitor, _| {
            let context = self.session.context(monitor).await?;
            Ok(load(&self.session.scope_of_load(context, command).await?).await?)
        })?);
        Ok(())
    }

    /// Runs work that must not be dropped when a signal arrives, because it still has to record its
    /// outcome. The signal only cancels the monitor that `work` is given.
    pub fn run_to_completion<T>(
        &self,
        work: impl AsyncFnOnce(&Session, Arc<Monitor>) -> datafusion::common::Result<T>,
    ) -> Result<T, Failure> {
        self.run_with_progress(false, async |monitor, _| Ok(work(&self.session, monitor).await?))
    }

    /// Returns the location of the warehouse.
    pub fn warehouse(&self) -> String {
        self.session.warehouse.place("").trim_end_matches('/').into()
    }

    /// Returns the names that could complete this unfinished statement.
    pub fn names(&self, sql: &str) -> Result<Names, Failure> {
        self.run_until_cancelled(false, async |monitor, _| {
            Ok(self.session.scope(self.session.context(monitor).await?).await?.names(sql).await)
        })
    }

    /// Returns the latest manifest of the warehouse.
    pub fn snapshot(&self) -> Result<Arc<Manifest>, Failure> {
        self.run_until_cancelled(false, async |_, _| {
            Ok(self.session.warehouse.snapshot().await.map_err(external)?)
        })
    }

    /// Makes SIGTERM do what Ctrl-C does.
    pub fn catch_termination(&self) -> Result<(), Failure> {
        signal_hook::flag::register(signal_hook::consts::SIGTERM, Arc::clone(&self.interrupted))?;
        Ok(())
    }

    /// Returns whether a signal has arrived since the last call of `clear_interrupt`.
    pub fn is_interrupted(&self) -> bool {
        self.interrupted.load(Relaxed)
    }

    /// Sleeps for `time`, or until a signal arrives.
    pub fn wait(&self, time: Duration) {
        let start = Instant::now();
        while start.elapsed() < time && !self.is_interrupted() {
            std::thread::sleep(TICK);
        }
    }

    /// Clears the record of a Ctrl-C, so that it does not cancel the next statement too.
    pub fn clear_interrupt(&self) {
        self.interrupted.store(false, Relaxed);
    }

    fn run_statement(&self, sql: &str, max_rows: Option<usize>) -> Result<(), Failure> {
        let session = Arc::clone(&self.session);
        let sql = sql.to_owned();
        let format = self.format;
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
        self.run_with_progress(false, async |monitor, bar| {
            let thread_monitor = Arc::clone(&monitor);
            let bar = bar.clone();
            threads::run_detached(&monitor, async move || run_and_print(thread_monitor, bar).await)
                .await?
        })
    }

    /// Runs `work` until it ends, or drops it when it is cancelled.
    fn run_until_cancelled<T>(
        &self,
        logs_progress: bool,
        work: impl AsyncFnOnce(Arc<Monitor>, &ProgressBar) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        self.run_with_progress(logs_progress, async |monitor, bar| {
            tokio::select! {
                biased;
                result = work(Arc::clone(&monitor), bar) => result,
                () = monitor.stopped() => Err(Failure::Cancelled),
            }
        })
    }

    /// Runs `work` on this thread, while another thread shows its progress and turns Ctrl-C into
    /// cancellation. With `logs_progress`, progress is logged when there is no terminal for a bar.
    fn run_with_progress<T>(
        &self,
        logs_progress: bool,
        work: impl AsyncFnOnce(Arc<Monitor>, &ProgressBar) -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let runtime = self.runtime.as_ref().ok_or(Failure::Cancelled)?;
        let monitor = Arc::<Monitor>::default();
        let bar = ProgressBar::with_draw_target(Some(BAR_STEPS), ProgressDrawTarget::hidden());
        // Nothing is sent on this channel. Dropping `running` stops the progress thread.
        let (running, finished) = mpsc::channel::<()>();
        let result = std::thread::scope(|scope| {
            let monitor = &monitor;
            let bar = &bar;
            let interrupted = &self.interrupted;
            scope.spawn(move || {
                let mut display = ProgressDisplay::new(bar, logs_progress);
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
        // After a LIMIT or an error, other threads may still be computing rows that nobody needs.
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
    logs_progress: bool,
    started: Instant,
    last_logged: Instant,
    stage: Stage,
}

/// The stage of the work that the bar shows. The time left is estimated from its start.
struct Stage {
    label: String,
    /// The time at which the stage was first seen.
    started: Instant,
    /// The fraction of the stage that was already done at that time.
    start_fraction: f64,
}

impl<'a> ProgressDisplay<'a> {
    fn new(bar: &'a ProgressBar, logs_progress: bool) -> Self {
        let now = Instant::now();
        if let Ok(style) = ProgressStyle::with_template("{prefix} [{bar:30}] {percent}% {wide_msg}")
        {
            bar.set_style(style.progress_chars("=> "));
        }
        Self {
            bar,
            logs_progress: logs_progress && !io::stderr().is_terminal(),
            started: now,
            last_logged: now,
            stage: Stage { label: String::new(), started: now, start_fraction: 0.0 },
        }
    }

    fn show(&mut self, monitor: &Monitor) {
        let Some(progress) = monitor.progress() else { return };
        if progress.label != self.stage.label || progress.fraction < self.stage.start_fraction {
            self.stage = Stage {
                label: progress.label.clone(),
                started: Instant::now(),
                start_fraction: progress.fraction,
            };
        }
        let rate = (progress.fraction - self.stage.start_fraction)
            / self.stage.started.elapsed().as_secs_f64();
        let left = Duration::try_from_secs_f64((1.0 - progress.fraction) / rate);
        let left = left.map_or(String::new(), |left| format!("{} left", HumanDuration(left)));
        if self.logs_progress && self.last_logged.elapsed() > LOG_INTERVAL {
            note(&format_args!("{}: {:.0}% {left}", progress.label, 100.0 * progress.fraction));
            self.last_logged = Instant::now();
        }
        if self.started.elapsed() > BAR_DELAY && io::stderr().is_terminal() {
            if self.bar.is_hidden() {
                self.bar.set_draw_target(ProgressDrawTarget::stderr());
            }
            self.bar.set_prefix(printable(&progress.label));
            self.bar.set_message(left);
            self.bar.set_position((BAR_STEPS as f64 * progress.fraction) as u64);
        }
    }
}
