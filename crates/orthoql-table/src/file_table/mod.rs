//! Tables that are files, with their indexes.
//!
//! A query calls [`FileTables::snapshot`]. That checks the versions of the data files and of the
//! index files, and while none has changed hands out the snapshot that it made last time. Otherwise
//! `location` finds the indexes that may serve, and `matching` compares them with the files.
//! `commands` creates, refreshes and drops an index.

mod build;
mod commands;
mod entry;
mod file_index;
mod folder;
mod index_set;
mod indexed_column;
mod location;
mod manifest;
mod matching;
mod remote;
mod selection;
mod sweep;
mod writer;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use hashbrown::HashMap;
use orthoql_core::parallel::PerThread;
use orthoql_core::source::FileSpec;
use orthoql_core::{Context, Result};
use orthoql_io::{Store, is_url};
use parking_lot::{Mutex, RwLock};

use self::index_set::IndexSet;
use self::location::{PossibleRoots, Watched};
use self::matching::SnapshotBuilder;
use crate::dataset::{Dataset, FileCache, Opened, concealed, has_url};
use crate::snapshot::Snapshot;

/// Past this many, the roots that are not in use and have no index in memory are forgotten.
const MOST_ROOTS: usize = 256;

/// Noticing another process's new index a little late changes no answer. So the folders that may
/// get one are looked at only this often for each of them, which keeps that a small part of the time.
const LOOK_EVERY_MICROS: u64 = 100;

/// How many tables a thread can check again without looking them up.
const MOST_RECENT: usize = 4;

pub struct FileTables {
    cache: FileCache,
    store: Arc<dyn Store>,
    roots: RwLock<HashMap<OsString, Arc<Root>>>,
    /// Oldest first.
    recent: PerThread<Vec<Recent>>,
}

/// Files as a statement names them, and the settings that bear on them.
#[derive(Clone, Copy)]
pub struct Files<'a> {
    pub spec: &'a FileSpec,
    pub index_dir: Option<&'a Path>,
    /// How long a check of the data files stays good.
    pub recheck: Duration,
    pub verify: Verify,
}

/// What shows that a file of another version is a copy of the one that was indexed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verify {
    Content,
    /// Its size and its Parquet footer.
    Footer,
}

impl<'a> Files<'a> {
    /// The same files, by another spec if one is given.
    fn named(self, spec: Option<&'a FileSpec>) -> Self {
        Files {
            spec: spec.unwrap_or(self.spec),
            ..self
        }
    }
}

/// What is known of one file or folder. A thread holds the `indexes` of only one root at a time.
#[derive(Default)]
struct Root {
    indexes: RwLock<IndexSet>,
    /// Of the last dataset with this root.
    snapshot: RwLock<Option<Arc<CachedSnapshot>>>,
    /// Held while a snapshot is made, so that threads do not make it twice.
    making_snapshot: Mutex<()>,
    /// Counts this process's changes to the indexes that may serve the root.
    changes: AtomicU64,
    web_listing: Mutex<Option<remote::WebListing>>,
}

/// A snapshot, and all that it was made from.
struct CachedSnapshot {
    snapshot: Arc<Snapshot>,
    dataset: Arc<Dataset>,
    index_dir: Option<PathBuf>,
    verify: Verify,
    /// Whether looking at its index files takes requests.
    is_remote: bool,
    changes: u64,
    segment_files: Watched,
    index_folders: Watched,
    made_at: Instant,
    /// When the index folders were last found unchanged, in microseconds after `made_at`.
    looked: AtomicU64,
}

/// What a thread has found for a local table.
struct Recent {
    opened: Opened,
    root: Arc<Root>,
    cached: Arc<CachedSnapshot>,
}

impl CachedSnapshot {
    /// Whether it has the indexes that serve `files` now.
    fn is_current(&self, store: &dyn Store, files: Files, root: &Root) -> bool {
        self.index_dir.as_deref() == files.index_dir
            && self.verify == files.verify
            && self.changes == root.changes.load(Relaxed)
            && self.are_index_files_unchanged(store, files.recheck)
    }

    /// Sends the requests of a check of its index files.
    fn expect_check(&self, store: &dyn Store) {
        self.index_folders.expect_check(store);
        self.segment_files.expect_check(store);
    }

    fn are_index_files_unchanged(&self, store: &dyn Store, recheck: Duration) -> bool {
        let now = self.made_at.elapsed().as_micros() as u64;
        if self.is_remote {
            let is_due =
                u128::from(now.saturating_sub(self.looked.load(Relaxed))) >= recheck.as_micros();
            if !is_due {
                return self.segment_files.are_local_ones_unchanged(store);
            }
            self.expect_check(store);
            let is_unchanged =
                self.index_folders.is_unchanged(store) && self.segment_files.is_unchanged(store);
            if is_unchanged {
                self.looked.store(now, Relaxed);
            }
            return is_unchanged;
        }
        if now >= self.looked.load(Relaxed) + LOOK_EVERY_MICROS * self.index_folders.len() as u64 {
            if !self.index_folders.is_unchanged(store) {
                return false;
            }
            self.looked.store(now, Relaxed);
        }
        self.segment_files.is_unchanged(store)
    }
}

impl FileTables {
    pub fn new(store: Arc<dyn Store>) -> Self {
        FileTables {
            cache: FileCache::new(store.clone()),
            store,
            roots: RwLock::default(),
            recent: PerThread::default(),
        }
    }

    pub fn store(&self) -> &dyn Store {
        &*self.store
    }

    pub fn cache(&self) -> &FileCache {
        &self.cache
    }

    /// The dataset as it is now, without its indexes.
    pub fn open(&self, files: Files, context: &Context) -> Result<Arc<Dataset>> {
        if !has_url(files.spec) {
            return self.cache.open(files.spec, context);
        }
        let (concealed, recheck) = (concealed(self.store(), files.spec), Duration::ZERO);
        let files = Files {
            recheck,
            ..files.named(concealed.as_ref())
        };
        context.within(|| {
            self.look_ahead(files);
            self.cache.open(files.spec, context)
        })
    }

    pub fn snapshot(&self, files: Files, context: &Context) -> Result<Arc<Snapshot>> {
        if !has_url(files.spec) && !files.index_dir.is_some_and(is_url) {
            return self.local_snapshot(files, context);
        }
        let concealed = concealed(self.store(), files.spec);
        let files = files.named(concealed.as_ref());
        context.within(|| {
            self.look_ahead(files);
            Ok(self.look_up(files, context)?.cached.snapshot.clone())
        })
    }

    fn local_snapshot(&self, files: Files, context: &Context) -> Result<Arc<Snapshot>> {
        let is_same = |recent: &Recent| recent.opened.spec() == files.spec;
        if let Some(recent) = self.recent.lock().iter().find(|recent| is_same(recent))
            && self.cache.is_current(&recent.opened, files.recheck)
            && recent.cached.is_current(self.store(), files, &recent.root)
        {
            return Ok(recent.cached.snapshot.clone());
        }
        let found = self.look_up(files, context)?;
        let (snapshot, mut recent) = (found.cached.snapshot.clone(), self.recent.lock());
        recent.retain(|recent| !is_same(recent));
        if recent.len() == MOST_RECENT {
            recent.remove(0);
        }
        recent.push(found);
        Ok(snapshot)
    }

    fn look_up(&self, files: Files, context: &Context) -> Result<Recent> {
        let opened = self.cache.open_within(files.spec, files.recheck, context)?;
        let (dataset, root) = (opened.dataset(), self.root(opened.dataset().root()));
        let current = || {
            let is_current = |cached: &&Arc<CachedSnapshot>| {
                Arc::ptr_eq(&cached.dataset, dataset)
                    && cached.is_current(self.store(), files, &root)
            };
            root.snapshot.read().as_ref().filter(is_current).cloned()
        };
        let make = || -> Result<_> {
            let _making = root.making_snapshot.lock();
            if let Some(cached) = current() {
                return Ok(cached);
            }
            let made = Arc::new(self.make_snapshot(files, dataset, &root, context)?);
            self.set_snapshot(&root, Some(made.clone()));
            Ok(made)
        };
        let cached = current().map_or_else(make, Ok)?;
        Ok(Recent {
            opened,
            root,
            cached,
        })
    }

    /// No thread keeps the old snapshot, whose indexes may take much memory.
    fn set_snapshot(&self, root: &Root, snapshot: Option<Arc<CachedSnapshot>>) {
        let old = std::mem::replace(&mut *root.snapshot.write(), snapshot);
        if old.is_some() {
            self.recent.clear();
        }
    }

    fn make_snapshot(
        &self,
        files: Files,
        dataset: &Arc<Dataset>,
        own: &Root,
        context: &Context,
    ) -> Result<CachedSnapshot> {
        let (store, changes) = (self.store(), own.changes.load(Relaxed));
        let possible = PossibleRoots::of(dataset);
        let (mut others, index_folders) = possible.with_index_folders(store, files.index_dir);
        for (path, root) in self.known_roots() {
            if possible.contains(&path) && !root.indexes.read().in_memory.is_empty() {
                others.insert(path);
            }
        }
        others.remove(dataset.root());
        let mut builder = SnapshotBuilder::new(store, files, dataset);
        let unversioned = dataset.unversioned_file();
        unversioned.inspect(|file| builder.warn_of_no_version(file));
        let roots = std::iter::once(dataset.root()).chain(others.iter().map(PathBuf::as_path));
        for path in roots.filter(|_| unversioned.is_none()) {
            let root = self.root(path);
            let mut indexes = root.indexes.write();
            indexes.load(store, path, files.index_dir);
            // A request that failed may have been taken for a missing or a damaged file.
            context.check().inspect_err(|_| indexes.forget_stored())?;
            builder.add(path, &mut indexes, context)?;
        }
        own.indexes.write().spec = Some(files.spec.clone());
        let (snapshot, segment_files) = builder.finish();
        context.check()?;
        Ok(CachedSnapshot {
            snapshot: Arc::new(snapshot),
            dataset: dataset.clone(),
            index_dir: files.index_dir.map(Path::to_owned),
            verify: files.verify,
            is_remote: index_folders.has_url(),
            changes,
            segment_files,
            index_folders,
            made_at: Instant::now(),
            looked: AtomicU64::new(0),
        })
    }

    /// The files that have an index in memory, and the others that this database has read.
    pub fn known(&self) -> Vec<FileSpec> {
        let mut roots = self.known_roots();
        roots.sort_by(|a, b| a.0.cmp(&b.0));
        let mut specs = Vec::new();
        for (_, root) in roots {
            let indexes = root.indexes.read();
            let indexed = indexes.in_memory.iter().map(|index| &index.spec);
            for spec in indexed.chain([&indexes.spec]).flatten() {
                if !specs.contains(spec) {
                    specs.push(spec.clone());
                }
            }
        }
        specs
    }

    fn root(&self, path: &Path) -> Arc<Root> {
        if let Some(root) = self.roots.read().get(path.as_os_str()) {
            return root.clone();
        }
        let mut roots = self.roots.write();
        if roots.len() >= MOST_ROOTS {
            roots.retain(|_, root| {
                Arc::strong_count(root) > 1 || !root.indexes.read().in_memory.is_empty()
            });
        }
        roots
            .entry(path.as_os_str().to_owned())
            .or_default()
            .clone()
    }

    fn known_roots(&self) -> Vec<(PathBuf, Arc<Root>)> {
        let roots = self.roots.read();
        roots
            .iter()
            .map(|(path, root)| (path.into(), root.clone()))
            .collect()
    }

    /// Drops the snapshots that a change to the indexes of `changed` has outdated.
    fn forget_snapshots(&self, changed: &Path) {
        for (path, root) in self.known_roots() {
            if path.starts_with(changed) || changed.starts_with(&path) {
                root.changes.fetch_add(1, Relaxed);
                self.set_snapshot(&root, None);
            }
        }
    }
}
