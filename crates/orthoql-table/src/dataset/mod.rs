//! Files that together make one table.
//!
//! A query asks the [`FileCache`] for its [`Dataset`]. The cache lists the paths, opens each file,
//! unites the schemas, and keeps the result for as long as the files and folders keep their versions.

mod cache;
mod columns;
mod hive;
mod listing;
mod logged;
mod remote;
mod table_log;
mod walk;
mod watch;

use std::collections::BTreeSet;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use orthoql_core::schema::TableSchema;

pub use self::cache::{FileCache, Opened};
use self::hive::Partition;
pub(crate) use self::hive::is_partition_folder;
use self::listing::Listing;
pub(crate) use self::remote::concealed;
pub use self::remote::has_url;
pub(crate) use self::walk::split_pattern;
use crate::data_file::{DataFile, PartitionValue, Source};
use crate::part::Part;

/// The files of a folder tend to give the same warning.
const MOST_WARNINGS: usize = 20;

/// The files that a `FileSpec` stood for at one moment.
pub struct Dataset {
    schema: Arc<TableSchema>,
    files: Vec<Arc<DataFile>>,
    root: PathBuf,
    is_folder: bool,
    rows: u64,
    /// In lower case.
    partition_keys: BTreeSet<String>,
    listing_warnings: Vec<String>,
    log: Option<logged::Log>,
}

impl Dataset {
    /// `sources` are the listing's files, opened. Whatever is as it was in `old` is shared with it.
    fn new(
        listing: &Listing,
        sources: Vec<Arc<Source>>,
        partitions: &[Partition],
        schema: TableSchema,
        old: Option<&Arc<Dataset>>,
    ) -> Arc<Dataset> {
        let old = old.filter(|old| *old.schema == schema);
        let schema = old.map_or_else(|| Arc::new(schema), |old| old.schema.clone());
        let old = old.filter(|old| old.root == listing.root);
        let file = |(index, source): (usize, Arc<Source>)| {
            let path = source.object.path();
            let name = path
                .strip_prefix(&listing.root)
                .unwrap_or(path)
                .to_string_lossy()
                .into_owned();
            let constants: Vec<_> = partitions
                .iter()
                .map(|column| PartitionValue {
                    name: &column.name,
                    value: &column.values[index],
                    inferred: &column.inferred[index],
                })
                .collect();
            let written = &listing.files[index].written;
            let file = DataFile::new(source, name, written, schema.clone(), &constants);
            let same = old
                .and_then(|old| Some(&old.files[old.position(file.name())?]))
                .filter(|old| old.is_same(&file));
            same.cloned().unwrap_or_else(|| Arc::new(file))
        };
        let mut files: Vec<_> = sources.into_iter().enumerate().map(file).collect();
        files.sort_by(|a, b| a.name().cmp(b.name()));
        match old {
            Some(old)
                if old.listing_warnings == listing.warnings
                    && old
                        .files
                        .iter()
                        .map(Arc::as_ptr)
                        .eq(files.iter().map(Arc::as_ptr)) =>
            {
                old.clone()
            }
            _ => Arc::new(Dataset {
                schema,
                rows: files.iter().map(|file| file.rows()).sum(),
                partition_keys: hive::keys(&listing.files),
                files,
                root: listing.root.clone(),
                is_folder: listing.is_folder,
                listing_warnings: listing.warnings.clone(),
                log: None,
            }),
        }
    }

    pub fn schema(&self) -> &Arc<TableSchema> {
        &self.schema
    }

    /// Sorted by name. Only a Delta or Iceberg table may have none. A file that a list names twice is here twice.
    pub fn files(&self) -> &[Arc<DataFile>] {
        &self.files
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn position(&self, name: &str) -> Option<usize> {
        self.files
            .binary_search_by(|file| file.name().cmp(name))
            .ok()
    }

    /// The positions of the files that may be at or below `path`.
    pub fn below(&self, path: &Path) -> Range<usize> {
        let prefix = path
            .strip_prefix(&self.root)
            .map(Path::to_string_lossy)
            .unwrap_or_default();
        let start = self.files.partition_point(|file| file.name() < &*prefix);
        start..start + self.files[start..].partition_point(|file| file.name().starts_with(&*prefix))
    }

    /// Whether a folder above some file is named `name=value`, be it read as a partition or not.
    pub fn is_partition_key(&self, name: &str) -> bool {
        self.partition_keys.contains(&name.to_lowercase())
    }

    /// Absolute and canonical: the file itself, or the deepest folder that holds all that the paths can match.
    pub fn root(&self) -> &Path {
        &self.root
    }

    /// What the user should know about how the files were found and read.
    pub fn warnings(&self) -> Vec<String> {
        let files = self.files.iter();
        let of_files = files.flat_map(|file| file.source.reader.warnings());
        let mut all = self.listing_warnings.iter().chain(of_files);
        let mut warnings: Vec<_> = all.by_ref().take(MOST_WARNINGS).cloned().collect();
        let more = all.count();
        warnings.extend(
            (more > 0).then(|| format!("there are {more} more warnings about these files")),
        );
        warnings
    }

    /// A file whose server gives no version, so that nothing can be known to still hold for it.
    pub fn unversioned_file(&self) -> Option<&Path> {
        let file = self
            .files
            .iter()
            .find(|file| file.stamp().version.is_unknown());
        file.map(|file| file.path())
    }

    pub fn is_folder(&self) -> bool {
        self.is_folder
    }
}
