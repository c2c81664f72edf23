//! The database: a catalog, settings, and the caches that its statements share.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use arrow::array::{RecordBatch, RecordBatchReader};
use orthoql_core::source::{FileFormat, FileSpec};
use orthoql_core::{Context, error, fail};
use orthoql_io::Stores;
use orthoql_table::file_table::FileTables;
use orthoql_table::snapshot::Snapshot;
use parking_lot::RwLock;

use crate::auto_index::AutoIndexer;
use crate::catalog::{Catalog, Entry, Table};
use crate::commands::tables;
use crate::error::guarded;
use crate::plan_cache::PlanCache;
use crate::settings::Settings;
use crate::{Control, Result, Rows, Statement, Value, statement};

/// Tables, views, indexes and settings, all in memory but for indexes stored beside files.
///
/// Clones share them, and any number of threads may use one database at once.
#[derive(Clone, Default)]
pub struct Database(pub(crate) Arc<Shared>);

type WarningHandler = Arc<dyn Fn(&str) + Send + Sync>;

// Threads that share it write to its count of references, so that gets a cache line of its own.
#[repr(align(64))]
pub(crate) struct Shared {
    catalog: RwLock<Catalog>,
    settings: RwLock<Arc<Settings>>,
    /// Counts the changes to the catalog and the settings, after which statements are planned again.
    epoch: AtomicU64,
    pub plans: PlanCache,
    pub files: Arc<FileTables>,
    pub auto_indexer: AutoIndexer,
    on_warning: RwLock<Option<WarningHandler>>,
}

impl Default for Shared {
    fn default() -> Self {
        let (settings, files) = (
            Settings::default(),
            Arc::new(FileTables::new(Stores::shared())),
        );
        files.cache().set_budget(settings.cache_budget());
        if let Some(remote) = files.store().remote() {
            remote.configure(&settings.remote());
        }
        let (catalog, epoch, plans, on_warning) = Default::default();
        let (settings, auto_indexer) = (
            RwLock::new(Arc::new(settings)),
            AutoIndexer::new(files.clone()),
        );
        Shared {
            catalog,
            settings,
            epoch,
            plans,
            files,
            auto_indexer,
            on_warning,
        }
    }
}

impl Shared {
    pub fn epoch(&self) -> u64 {
        self.epoch.load(Ordering::Acquire)
    }

    pub fn invalidate_plans(&self) {
        self.epoch.fetch_add(1, Ordering::AcqRel);
        self.plans.clear();
    }

    pub fn catalog(&self) -> parking_lot::RwLockReadGuard<'_, Catalog> {
        self.catalog.read()
    }

    pub fn change_catalog<T>(&self, change: impl FnOnce(&mut Catalog) -> T) -> T {
        let result = change(&mut self.catalog.write());
        self.invalidate_plans();
        result
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.read().clone()
    }

    pub fn change_settings<T>(&self, change: impl FnOnce(&mut Settings) -> T) -> T {
        let mut settings = self.settings.write();
        let result = change(Arc::make_mut(&mut settings));
        self.files.cache().set_budget(settings.cache_budget());
        if let Some(remote) = self.files.store().remote() {
            remote.configure(&settings.remote());
        }
        self.invalidate_plans();
        result
    }

    /// For work that no statement controls.
    pub fn context(&self) -> Context {
        self.settings().context(Arc::default(), None)
    }

    /// Tries `attempt` again for as long as it fails by finding one of the tables' indexes damaged.
    pub fn avoiding_damage<T>(
        &self,
        tables: &[Arc<Snapshot>],
        attempt: impl Fn() -> orthoql_core::Result<T>,
    ) -> orthoql_core::Result<T> {
        let damaged = || {
            tables
                .iter()
                .flat_map(|table| table.indexes())
                .filter(|index| index.health().is_damaged())
                .count()
        };
        loop {
            let before = damaged();
            match attempt() {
                Err(error) if damaged() > before => {
                    self.warn(&format!("{error}; the query runs without it"))
                }
                result => return result,
            }
        }
    }

    pub fn warn(&self, message: &str) {
        let handler = self.on_warning.read().clone();
        match handler {
            Some(handler) => handler(message),
            None => tracing::warn!("{message}"),
        }
    }
}

impl Database {
    /// An empty database with the default settings.
    pub fn new() -> Self {
        Database::default()
    }

    /// Runs the statements of a script in turn, up to the first that fails, and drops their results.
    /// Returns how many rows they inserted, updated, deleted or copied.
    pub fn execute(&self, script: &str) -> Result<u64> {
        orthoql_sql::split(script)
            .map(|sql| self.query(sql)?.finish())
            .sum()
    }

    /// Runs one statement of any kind.
    pub fn query(&self, sql: &str) -> Result<Rows> {
        statement::run_once(self, sql, &[], None)
    }

    /// Runs one statement with values for its parameters, under a [`Control`].
    pub fn query_with(&self, sql: &str, params: &[Value], control: &Control) -> Result<Rows> {
        statement::run_once(self, sql, params, Some(control))
    }

    /// Parses one statement to be run many times. Its names and types are checked when it first runs.
    pub fn prepare(&self, sql: &str) -> Result<Statement> {
        Statement::new(self, sql)
    }

    /// Names a Parquet file, folder or glob, by its path or its URL, in place of any table or view of that name.
    /// Each query reads the files as they are then.
    pub fn register_parquet(&self, name: &str, path: impl AsRef<Path>) -> Result<()> {
        self.register_files(name, path.as_ref(), Some(FileFormat::Parquet))
    }

    pub(crate) fn register_files(
        &self,
        name: &str,
        path: &Path,
        format: Option<FileFormat>,
    ) -> Result<()> {
        guarded(|| {
            let absolute = orthoql_io::url::absolute(path)
                .map_err(|cause| orthoql_core::Error::file(path, cause))?;
            let text = absolute
                .to_str()
                .ok_or_else(|| orthoql_core::Error::file(path, "the path is not UTF-8"))?;
            let spec = FileSpec {
                format,
                ..FileSpec::path(text)
            };
            self.0
                .files
                .open(self.0.settings().files(&spec), &self.0.context())?;
            self.0.change_catalog(|catalog| {
                catalog.insert(name, Entry::Table(Table::Files(Arc::new(spec)), None))
            });
            Ok(())
        })
    }

    /// Makes a table of record batches without copying them, in place of any table or view of that name.
    /// There must be at least one, for its columns; [`register_reader`](Self::register_reader) needs none.
    pub fn register_batches(
        &self,
        name: &str,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Result<()> {
        let batches: Vec<_> = batches.into_iter().collect();
        guarded(|| match batches.first().map(RecordBatch::schema) {
            Some(schema) => tables::register(&self.0, name, &schema, batches),
            None => fail!(
                Value,
                "cannot tell the columns of \"{name}\" without a batch"
            ),
        })
    }

    /// As [`register_batches`](Self::register_batches), with all that `reader` yields.
    pub fn register_reader(&self, name: &str, reader: impl RecordBatchReader) -> Result<()> {
        let (schema, batches) = (reader.schema(), reader.collect::<Result<Vec<_>, _>>());
        guarded(|| {
            tables::register(
                &self.0,
                name,
                &schema,
                batches.map_err(|cause| error!(Value, "cannot read \"{name}\": {cause}"))?,
            )
        })
    }

    /// Adds rows to a table in memory, all or none, and returns how many. As in `INSERT ... BY NAME`,
    /// columns are converted, and one that is left out gets its default. The table's indexes follow.
    pub fn append_batches(
        &self,
        name: &str,
        batches: impl IntoIterator<Item = RecordBatch>,
    ) -> Result<u64> {
        let batches = batches.into_iter().collect();
        guarded(|| tables::append(&self.0, name, batches))
    }

    /// Sends warnings, such as that an index is stale, to `handler` and no longer to `tracing`.
    pub fn on_warning(&self, handler: impl Fn(&str) + Send + Sync + 'static) {
        *self.0.on_warning.write() = Some(Arc::new(handler));
    }

    /// From now on, SQL can neither name a file nor write one. Registered tables stay readable, and
    /// the host can register more. Nothing turns access back on.
    pub fn disable_file_access(&self) {
        self.0
            .change_settings(|settings| settings.file_access = false);
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database")
            .field("tables", &self.0.catalog().names())
            .finish_non_exhaustive()
    }
}
