//! What one run of a statement carries along: parameters, limits, counters and the way to stop.

use std::any::Any;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::time::{Instant, SystemTime};

use crate::spill::SpillFolder;
use crate::{Error, Result, Value, error, fail};

/// Cheap to clone. A subquery runs with other parameters and the same [`Run`].
#[derive(Clone, Default)]
pub struct Context {
    /// The values of `ExprKind::Param`, each in the type that its expression states.
    pub params: Arc<[Value]>,
    pub run: Arc<Run>,
}

/// State shared by every thread that works on a statement.
#[derive(Default)]
pub struct Run {
    pub resources: Arc<Resources>,
    /// The host's handle on the statement.
    pub control: Option<Arc<Control>>,
    pub deadline: Option<Instant>,
    pub work: Work,
    pub shapes: crate::geometry::ShapeCache,
    pub(crate) malformed_shapes: crate::geometry::MalformedShapes,
    /// The first thing that evaluation found suspect, and whether the host has been told.
    warning: OnceLock<String>,
    has_warned: AtomicBool,
    abandoned: AtomicBool,
    /// Whether its plan reads each scan to the end, so that no byte that is read ahead is wasted.
    pub reads_to_end: AtomicBool,
    now: OnceLock<i64>,
    /// Why it was abandoned, if a remote read failed.
    pub(crate) failure: OnceLock<Error>,
    pub(crate) attachment: OnceLock<Arc<dyn Any + Send + Sync>>,
}

/// Lets another thread cancel a statement and watch its progress.
#[derive(Debug, Default)]
pub struct Control {
    pub cancelled: AtomicBool,
    /// Asked at each check whether to cancel, for a host that can tell only on the statement's own thread.
    pub interrupt: Option<fn() -> bool>,
    /// Rows that scans and builds have got through.
    pub rows_done: AtomicU64,
    /// Rows that the scans and builds started so far will go through.
    pub rows_total: AtomicU64,
}

impl Control {
    fn is_cancelled(&self) -> bool {
        if self.interrupt.is_some_and(|interrupt| interrupt()) {
            self.cancelled.store(true, Relaxed);
        }
        self.cancelled.load(Relaxed)
    }
}

/// Work done, for `EXPLAIN ANALYZE` and for tests.
#[derive(Debug, Default)]
pub struct Work {
    pub nodes_visited: AtomicU64,
    /// Rows tested against a predicate or read to be returned.
    pub rows_examined: AtomicU64,
    /// Parquet data pages decoded.
    pub pages_read: AtomicU64,
    /// Written to temporary files.
    pub bytes_spilled: AtomicU64,
}

/// The threads and the memory that the statements of one database share.
// Threads that share it write to its count of references, so that gets a cache line of its own.
#[repr(align(64))]
pub struct Resources {
    threads: usize,
    memory_limit: usize,
    memory_used: AtomicUsize,
    /// Without one, work that does not fit in memory fails.
    spill_folder: Option<Arc<dyn SpillFolder>>,
    pool: OnceLock<Option<rayon::ThreadPool>>,
}

impl Default for Resources {
    fn default() -> Self {
        Resources::new(1, usize::MAX)
    }
}

impl Resources {
    pub fn new(threads: usize, memory_limit: usize) -> Self {
        Resources {
            threads,
            memory_limit,
            memory_used: AtomicUsize::new(0),
            spill_folder: None,
            pool: OnceLock::new(),
        }
    }

    pub fn spilling_to(self, spill_folder: Option<Arc<dyn SpillFolder>>) -> Self {
        Resources {
            spill_folder,
            ..self
        }
    }

    pub fn spill_folder(&self) -> Option<&Arc<dyn SpillFolder>> {
        self.spill_folder.as_ref()
    }

    /// What all reservations hold now.
    pub fn memory_used(&self) -> usize {
        self.memory_used.load(Relaxed)
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    pub fn memory_limit(&self) -> usize {
        self.memory_limit
    }

    /// The worker threads. They start on first use, so a process that runs only small queries has none.
    pub fn pool(&self) -> Result<&rayon::ThreadPool> {
        let start = || {
            let builder = rayon::ThreadPoolBuilder::new()
                .num_threads(self.threads)
                .stack_size(8 << 20);
            builder.thread_name(|i| format!("orthoql-{i}")).build().ok()
        };
        let pool = self.pool.get_or_init(start).as_ref();
        pool.ok_or_else(|| {
            error!(
                Limit,
                "cannot start {} threads; lower the threads setting", self.threads
            )
        })
    }
}

impl Run {
    pub fn new(
        resources: Arc<Resources>,
        control: Option<Arc<Control>>,
        deadline: Option<Instant>,
    ) -> Self {
        let (work, abandoned, now, failure, attachment) = Default::default();
        Run {
            resources,
            control,
            deadline,
            work,
            shapes: Default::default(),
            malformed_shapes: Default::default(),
            warning: OnceLock::new(),
            has_warned: AtomicBool::new(false),
            abandoned,
            reads_to_end: AtomicBool::new(false),
            now,
            failure,
            attachment,
        }
    }

    /// Fails once the statement should stop.
    #[inline]
    pub fn check(&self) -> Result<()> {
        if self.is_abandoned() || self.control.as_deref().is_some_and(Control::is_cancelled) {
            let cancelled = || error!(Cancelled, "the statement was cancelled");
            return Err(self.failure.get().cloned().unwrap_or_else(cancelled));
        }
        if self
            .deadline
            .is_some_and(|deadline| Instant::now() >= deadline)
        {
            fail!(Cancelled, "the statement passed its deadline");
        }
        Ok(())
    }

    pub fn is_abandoned(&self) -> bool {
        self.abandoned.load(Relaxed)
    }

    pub(crate) fn abandon(&self) {
        self.abandoned.store(true, Relaxed);
    }
}

impl Context {
    pub fn new(run: Run, params: Arc<[Value]>) -> Self {
        Context {
            params,
            run: Arc::new(run),
        }
    }

    /// Fails once the statement should stop. Every loop over batches calls this.
    pub fn check(&self) -> Result<()> {
        self.run.check()
    }

    /// Gives the statement a warning, unless it has one.
    pub fn warn(&self, message: impl FnOnce() -> String) {
        self.run.warning.get_or_init(message);
    }

    /// The statement's warning, the first time that it is asked for.
    pub fn take_warning(&self) -> Option<&str> {
        let warning = self.run.warning.get()?;
        (!self.run.has_warned.swap(true, Relaxed)).then_some(warning)
    }

    /// Tells the workers that nobody waits for the result any more.
    pub fn abandon(&self) {
        self.run.abandon();
    }

    /// The value of `now()`, in microseconds since 1970: the same throughout a statement.
    pub fn now(&self) -> i64 {
        let since_epoch = || {
            SystemTime::now()
                .duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default()
        };
        *self
            .run
            .now
            .get_or_init(|| since_epoch().as_micros() as i64)
    }

    pub fn count_nodes(&self, nodes: u64) {
        self.run.work.nodes_visited.fetch_add(nodes, Relaxed);
    }

    pub fn count_rows(&self, rows: u64) {
        self.run.work.rows_examined.fetch_add(rows, Relaxed);
    }

    pub fn count_pages(&self, pages: u64) {
        self.run.work.pages_read.fetch_add(pages, Relaxed);
    }

    /// Announces `rows` of long work to the progress bar.
    pub fn expect_rows(&self, rows: u64) {
        if let Some(control) = &self.run.control {
            control.rows_total.fetch_add(rows, Relaxed);
        }
    }

    /// Reports `rows` of the announced work as done.
    pub fn finish_rows(&self, rows: u64) {
        if let Some(control) = &self.run.control {
            control.rows_done.fetch_add(rows, Relaxed);
        }
    }

    /// An empty claim on `memory_limit`. `purpose` names the operator in the error.
    pub fn reserve(&self, purpose: &'static str) -> Reservation {
        Reservation {
            resources: self.run.resources.clone(),
            purpose,
            bytes: 0,
        }
    }
}

/// Memory that an operator holds, given back on drop.
pub struct Reservation {
    resources: Arc<Resources>,
    purpose: &'static str,
    bytes: usize,
}

impl Reservation {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn grow(&mut self, more: usize) -> Result<()> {
        self.resize(self.bytes.saturating_add(more))
    }

    pub fn resize(&mut self, bytes: usize) -> Result<()> {
        let Resources {
            memory_used,
            memory_limit,
            ..
        } = &*self.resources;
        let update = |used: usize| {
            let total = (used - self.bytes).checked_add(bytes)?;
            (bytes <= self.bytes || total <= *memory_limit).then_some(total)
        };
        if memory_used.fetch_update(Relaxed, Relaxed, update).is_err() {
            let limit = format_bytes(*memory_limit as u64);
            fail!(
                Limit,
                "the {} needs more memory than memory_limit ({limit}) leaves it",
                self.purpose
            );
        }
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.resources.memory_used.fetch_sub(self.bytes, Relaxed);
    }
}

/// A size in the decimal units that `SET memory_limit` takes.
pub fn format_bytes(bytes: u64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "KB")];
    match units.iter().find(|(size, _)| bytes as f64 >= *size) {
        Some((size, unit)) => format!("{:.1} {unit}", bytes as f64 / size),
        None => format!("{bytes} bytes"),
    }
}
