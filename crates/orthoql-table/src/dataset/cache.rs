//! The datasets that a database has opened, checked against the store at each use.

use std::path::PathBuf;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use orthoql_core::schema::Provenance;
use orthoql_core::source::FileSpec;
use orthoql_core::{Context, Result, Value, fail, parallel};
use orthoql_formats::read::page_cache::PageCache;
use orthoql_io::{LocalStore, Object, ObjectReader, Store, is_web};
use parking_lot::{Mutex, RwLock};

use super::listing::{Found, Listing};
use super::watch::Watch;
use super::{Dataset, columns, has_url, hive, logged, remote};
use crate::UNTYPED_IF_EMPTY;
use crate::data_file::{Decoding, Source};
use crate::lake::Request;
use crate::lake::io::LogIo;

const MOST_DATASETS: usize = 128;

/// Besides those of the newest dataset, which stays however large it is.
const MOST_FILES: usize = 100_000;

/// Opening less than this takes no longer than starting threads.
const FEW_FILES: usize = 128;
const FEW_TEXT_BYTES: u64 = 1 << 20;

struct Entry {
    spec: FileSpec,
    watch: Watch,
    dataset: Arc<Dataset>,
    last_used: AtomicU64,
    last_check: RwLock<Option<Check>>,
}

/// A time at which a dataset's files were found unchanged.
#[derive(Clone, Copy)]
struct Check {
    at: Instant,
    /// The count for the whole process. While it stays the same, no read has met a changed file.
    failed_reads: u64,
}

impl Check {
    fn now() -> Check {
        Check {
            at: Instant::now(),
            failed_reads: Object::failed_reads(),
        }
    }
}

impl Entry {
    /// A table with a log is checked by that alone.
    fn expect_listing(&self, store: &dyn Store) {
        if !self.dataset.is_logged() {
            remote::expect_listing(store, &self.spec, Some(self.dataset.is_folder()));
        }
    }

    /// Whether the files were found unchanged within `recheck` before `now`.
    fn is_checked(&self, now: Check, recheck: Duration) -> bool {
        let last = (!recheck.is_zero())
            .then(|| *self.last_check.read())
            .flatten();
        let Some(last) = last.filter(|last| now.at - last.at < recheck) else {
            return false;
        };
        if now.failed_reads == last.failed_reads {
            return true;
        }
        // The read that failed may have been of another table.
        let is_sound = !self
            .dataset
            .files()
            .iter()
            .any(|file| file.source.object.is_lost());
        if is_sound && let Some(last) = &mut *self.last_check.write() {
            last.failed_reads = now.failed_reads;
        }
        is_sound
    }

    /// Whether the files are unchanged, or were within `recheck` before `now`.
    fn is_current(&self, store: &dyn Store, now: Check, recheck: Duration) -> bool {
        if self.is_checked(now, recheck) {
            return true;
        }
        if has_url(&self.spec) {
            self.expect_listing(store);
            self.watch.expect_check(store);
        }
        let mut files = self.dataset.files().iter();
        let is_current =
            self.watch.is_current(store) && !files.any(|file| file.source.object.is_lost());
        if !recheck.is_zero() {
            *self.last_check.write() = is_current.then_some(now);
        }
        is_current
    }
}

/// A dataset, with what it takes to check it again without looking it up.
pub struct Opened {
    entry: Arc<Entry>,
    /// The cache's clock from before the entry was looked up. While that stands still, the cache holds the entry.
    clock: u64,
}

impl Opened {
    pub fn spec(&self) -> &FileSpec {
        &self.entry.spec
    }

    pub fn dataset(&self) -> &Arc<Dataset> {
        &self.entry.dataset
    }
}

/// One for each database.
pub struct FileCache {
    store: Arc<dyn Store>,
    entries: RwLock<Vec<Arc<Entry>>>,
    /// Lets datasets that overlap, or that are spelled in two ways, share footers and pages.
    sources: Mutex<HashMap<PathBuf, Weak<Source>>>,
    pages: Arc<PageCache>,
    /// Counts the datasets opened. A use only reads it, so threads do not contend for it.
    clock: AtomicU64,
}

impl Default for FileCache {
    fn default() -> Self {
        FileCache::new(LocalStore::shared())
    }
}

impl FileCache {
    pub fn new(store: Arc<dyn Store>) -> Self {
        let (entries, sources, clock) = Default::default();
        FileCache {
            store,
            entries,
            sources,
            pages: Arc::default(),
            clock,
        }
    }

    /// Bounds the memory that decoded pages take.
    pub fn set_budget(&self, bytes: usize) {
        self.pages.set_budget(bytes);
    }

    /// The memory that decoded pages take now.
    pub fn cached_bytes(&self) -> usize {
        self.pages.bytes()
    }

    /// The dataset as it is now: the same `Arc` as last time unless one of its files changed.
    pub fn open(&self, spec: &FileSpec, context: &Context) -> Result<Arc<Dataset>> {
        Ok(self
            .open_within(spec, Duration::ZERO, context)?
            .dataset()
            .clone())
    }

    /// Makes the next use of each dataset check its files, because this database has written one.
    pub fn expire_checks(&self) {
        for entry in self.entries.read().iter() {
            *entry.last_check.write() = None;
        }
    }

    fn find(&self, spec: &FileSpec) -> Option<Arc<Entry>> {
        self.entries
            .read()
            .iter()
            .rev()
            .find(|entry| entry.spec == *spec)
            .cloned()
    }

    /// The dataset as it was last time, and whether its files are due for a check.
    pub(crate) fn last_opened(
        &self,
        spec: &FileSpec,
        recheck: Duration,
    ) -> (Option<Arc<Dataset>>, bool) {
        let known = self.find(spec);
        let is_checked = known
            .as_ref()
            .is_some_and(|entry| entry.is_checked(Check::now(), recheck));
        (known.map(|entry| entry.dataset.clone()), !is_checked)
    }

    /// Sends the first requests of listing remote files.
    pub(crate) fn expect_listing(&self, spec: &FileSpec) {
        match self.find(spec) {
            Some(entry) => entry.expect_listing(&*self.store),
            None if spec.table_format().is_some() => {}
            None => remote::expect_listing(&*self.store, spec, None),
        }
    }

    /// Whether [`Self::open_within`] would surely give the same dataset again.
    pub fn is_current(&self, opened: &Opened, recheck: Duration) -> bool {
        opened.clock == self.clock.load(Relaxed)
            && opened.entry.is_current(&*self.store, Check::now(), recheck)
    }

    /// The dataset as it was at most `recheck` ago.
    pub fn open_within(
        &self,
        spec: &FileSpec,
        recheck: Duration,
        context: &Context,
    ) -> Result<Opened> {
        let clock = self.clock.load(Relaxed);
        let known = self.find(spec);
        // Taken before the check, so that a change during it counts as later.
        let check = Check::now();
        if let Some(entry) = &known
            && entry.is_current(&*self.store, check, recheck)
        {
            entry.last_used.store(clock, Relaxed);
            let entry = entry.clone();
            return Ok(Opened { entry, clock });
        }
        let old = known.as_ref().map(|entry| &entry.dataset);
        let (dataset, watch) = self.read(spec, old, context)?;
        // A request that failed may have been taken for a file that is not there.
        context.check()?;
        let entry = Arc::new(Entry {
            spec: spec.clone(),
            watch,
            dataset,
            last_used: self.clock.load(Relaxed).into(),
            last_check: RwLock::new(Some(check)),
        });
        self.remember(entry.clone());
        Ok(Opened { entry, clock })
    }

    /// The dataset as it is now, which shares with `old` what has not changed.
    fn read(
        &self,
        spec: &FileSpec,
        old: Option<&Arc<Dataset>>,
        context: &Context,
    ) -> Result<(Arc<Dataset>, Watch)> {
        let through_log = |request: Request| {
            let io = LogIo {
                store: self.store.clone(),
                pages: self.pages.clone(),
                context: context.clone(),
            };
            logged::open(&request, &io, &shown_provenance(spec)?, old)
        };
        if let Some(request) = Request::of_function(spec)? {
            return through_log(request);
        }
        // A web server may answer a folder's address with a page, which a listing would take for data.
        let is_web_folder = |path: &String| {
            is_web(path) && orthoql_formats::format_by_name(path.as_ref()).is_none()
        };
        if (old.is_some_and(|old| old.is_logged()) || spec.paths.iter().any(is_web_folder))
            && let Some(request) = Request::of_folder(&*self.store, spec)?
        {
            return through_log(request);
        }
        let old_files = old.filter(|old| !old.is_logged());
        remote::expect_listing(&*self.store, spec, None);
        let (decoding, partitioned) = split_options(spec)?;
        // A listing refuses a folder with a log. Looking for one only then costs plain files nothing.
        let listing = match Listing::new(&self.store, spec, context) {
            Ok(listing) => listing,
            Err(error) => {
                context.check()?;
                return through_log(Request::of_folder(&*self.store, spec)?.ok_or(error)?);
            }
        };
        let partitions = hive::partitions(&listing.files, partitioned)?;
        let sources = self.sources_of(&listing.files, Arc::new(decoding), context)?;
        let untyped_if_empty = spec
            .options
            .iter()
            .any(|(name, _)| name == UNTYPED_IF_EMPTY);
        let shown = shown_provenance(spec)?;
        let (schema, partitions) =
            columns::unite(&sources, partitions, untyped_if_empty, &shown, context)?;
        let dataset = Dataset::new(&listing, sources, &partitions, schema, old_files);
        Ok((dataset, listing.watch))
    }

    /// The files that a spec stands for now, unopened, each with its path as the spec leads to it.
    pub fn list(&self, spec: &FileSpec, context: &Context) -> Result<Vec<(PathBuf, Arc<Object>)>> {
        let concealed = remote::concealed(&*self.store, spec);
        let spec = concealed.as_ref().unwrap_or(spec);
        remote::expect_listing(&*self.store, spec, None);
        let files = Listing::new(&self.store, spec, context)?.files.into_iter();
        let object = |file: Found| {
            (
                file.written,
                Object::new(self.store.clone(), file.path, file.version),
            )
        };
        Ok(files.map(object).collect())
    }

    fn sources_of(
        &self,
        files: &[Found],
        decoding: Arc<Decoding>,
        context: &Context,
    ) -> Result<Vec<Arc<Source>>> {
        let known = |file: &Found| {
            let source = self.sources.lock().get(&file.path)?.upgrade()?;
            (source.object.version() == file.version
                && source.decoding == decoding
                && !source.object.is_lost())
            .then_some(source)
        };
        let files: Vec<_> = files.iter().map(|file| (file, known(file))).collect();
        let new = files
            .iter()
            .filter(|(_, known)| known.is_none())
            .map(|(file, _)| file);
        let read_whole = new.clone().filter(|file| {
            file.path
                .extension()
                .is_some_and(|ending| ending != "parquet")
        });
        let is_large = new.count() > FEW_FILES
            || read_whole.map(|file| file.version.size()).sum::<u64>() > FEW_TEXT_BYTES;
        let tasks = files.into_iter().map(|(file, known)| {
            known.ok_or_else(|| {
                let object = Object::new(self.store.clone(), file.path.clone(), file.version);
                (remote::plan_opening(&object, decoding.format), object)
            })
        });
        let (tasks, pages, shared) = (tasks.collect(), self.pages.clone(), context.clone());
        let sources = parallel::map_if(
            is_large,
            tasks,
            context,
            move |known: Result<_, (Option<ObjectReader>, Arc<Object>)>| {
                known.or_else(|(plan, object)| {
                    plan.iter().for_each(ObjectReader::begin);
                    Source::open(object, decoding.clone(), pages.clone(), &shared).map(Arc::new)
                })
            },
        )?;
        self.sources.lock().extend(
            sources
                .iter()
                .map(|source| (source.object.path().to_owned(), Arc::downgrade(source))),
        );
        Ok(sources)
    }

    fn remember(&self, entry: Arc<Entry>) {
        let mut entries = self.entries.write();
        self.clock.fetch_add(1, Relaxed);
        entries.retain(|old| old.spec != entry.spec);
        entries.sort_by_cached_key(|old| old.last_used.load(Relaxed));
        let mut files = 0;
        let kept = entries
            .iter()
            .rev()
            .take(MOST_DATASETS - 1)
            .take_while(|old| {
                files += old.dataset.files().len();
                files <= MOST_FILES
            });
        let dropped = entries.len() - kept.count();
        entries.drain(..dropped);
        entries.push(entry);
        self.sources
            .lock()
            .retain(|_, source| source.strong_count() > 0);
    }
}

/// Parts the options for each file's decoder from `hive_partitioning`.
fn split_options(spec: &FileSpec) -> Result<(Decoding, Option<bool>)> {
    let (mut options, mut partitioned) = (Vec::new(), None);
    for (name, scalar) in &spec.options {
        match name.as_str() {
            "hive_partitioning" => partitioned = Some(flag(name, &scalar.value)?),
            // Columns are always united by name.
            "union_by_name" | UNTYPED_IF_EMPTY => _ = flag(name, &scalar.value)?,
            _ if Provenance::ALL.iter().any(|what| what.name() == name) => {}
            _ => options.push((name.clone(), scalar.clone())),
        }
    }
    Ok((
        Decoding {
            format: spec.format,
            options,
        },
        partitioned,
    ))
}

/// The columns that the options `file_row_number` and `filename` add, with their names.
fn shown_provenance(spec: &FileSpec) -> Result<Vec<(String, Provenance)>> {
    let mut shown = Vec::new();
    for what in Provenance::ALL {
        let Some((option, given)) = spec.options.iter().find(|(name, _)| name == what.name())
        else {
            continue;
        };
        match (flag(option, &given.value), &given.value, what) {
            (Err(_), Value::Text(name), Provenance::FileName) => {
                shown.push((name.to_string(), what))
            }
            (is_on, ..) => shown.extend(is_on?.then(|| (option.clone(), what))),
        }
    }
    Ok(shown)
}

fn flag(option: &str, value: &Value) -> Result<bool> {
    Ok(match value {
        Value::Bool(on) => *on,
        Value::Int(number @ (0 | 1)) => *number == 1,
        Value::Text(text) if text.eq_ignore_ascii_case("true") => true,
        Value::Text(text) if text.eq_ignore_ascii_case("false") => false,
        _ => fail!(Type, "the option {option} takes true or false"),
    })
}
