//! Makes the dataset of one version of a Delta or Iceberg table.
//!
//! It opens no data file that the log describes well enough, and shares with the version before it
//! every file that is still there.

mod deletes;
mod equality;

use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::path::Path;
use std::sync::Arc;

use orthoql_core::geometry::refuse_lookalikes;
use orthoql_core::schema::{Provenance, TableSchema};
use orthoql_core::{Error, Result};
use xxhash_rust::xxh3::{Xxh3, xxh3_128};

use super::Dataset;
use super::watch::Watch;
use crate::data_file::{DataFile, LoggedTable};
use crate::lake::io::LogIo;
use crate::lake::schema::{ColumnIdentity, LogSchema};
use crate::lake::{self, Deletes, LogFile, Request, TableVersion};
use crate::part::Part;

/// Far more than any table has, and few enough that no sum or product of counts overflows.
const MOST_ROWS: u64 = 1 << 48;

/// What a dataset that comes from a log has besides its files.
pub(super) struct Log {
    table: Arc<LoggedTable>,
    is_pinned: bool,
}

pub(super) fn open(
    request: &Request,
    io: &LogIo,
    shown: &[(String, Provenance)],
    old: Option<&Arc<Dataset>>,
) -> Result<(Arc<Dataset>, Watch)> {
    let mut version = lake::read(request, io)?;
    if version.columns.is_empty() {
        return Err(Error::file(&version.root, "the table has no columns"));
    }
    let log = LogSchema::new(std::mem::take(&mut version.columns));
    refuse_lookalikes(&log.table, &version.root)?;
    let old = old.and_then(|old| Some((old, &old.log.as_ref()?.table)));
    let old = old.filter(|(old, table)| old.root == version.root && *table.log == log);
    let table = match old {
        Some((_, table)) => table.clone(),
        None => {
            let columns = log.table.visible().iter();
            let columns = columns.map(|column| (column.name.clone(), column.ty.clone()));
            Arc::new(LoggedTable {
                store: io.store.clone(),
                pages: io.pages.clone(),
                schema: Arc::new(TableSchema::of_files(columns.collect(), shown)?),
                log: Arc::new(log),
                pending: Default::default(),
            })
        }
    };
    let files = describe_files(&table, &version, io, old.map(|(old, _)| &**old))?;
    let mut files = apply_deletes(&table, &version, files, io)?;
    files.sort_by(|a, b| a.name().cmp(b.name()));
    let is_unchanged = |old: &&Arc<Dataset>| {
        old.files
            .iter()
            .map(Arc::as_ptr)
            .eq(files.iter().map(Arc::as_ptr))
    };
    let dataset = match old.map(|(old, _)| old).filter(is_unchanged) {
        Some(old) => old.clone(),
        None => Arc::new(Dataset {
            schema: table.schema.clone(),
            rows: files.iter().map(|file| file.rows()).sum(),
            files,
            root: version.root,
            is_folder: true,
            partition_keys: BTreeSet::new(),
            listing_warnings: Vec::new(),
            log: Some(Log {
                table,
                is_pinned: request.is_pinned(),
            }),
        }),
    };
    Ok((dataset, Watch::of_log(version.evidence)))
}

/// The version's files in its order. Those that `old` has come with the rows that it deleted.
fn describe_files(
    table: &Arc<LoggedTable>,
    version: &TableVersion,
    io: &LogIo,
    old: Option<&Dataset>,
) -> Result<Vec<Arc<DataFile>>> {
    let below_root = |path: &Path| path.strip_prefix(&version.root).unwrap_or(path).to_owned();
    let named = version.files.iter().map(|file| {
        let name = below_root(&file.path).to_string_lossy().into_owned();
        let identity = identity(table, &version.id, &name, file);
        let same = old.and_then(|old| Some(old.files[old.position(&name)?].clone()));
        // Delta's statistics may leave out the rows that are deleted, and another version may bring those back.
        let has_sound_statistics =
            |same: &DataFile| [0, hash_deletes(&file.deletes)].contains(&same.stamp().setting);
        let same =
            same.filter(|same| same.identity() == Some(identity) && has_sound_statistics(same));
        (file, name, identity, same)
    });
    let named: Vec<_> = named.collect();
    let uncounted = named
        .iter()
        .filter(|(file, _, _, same)| file.rows.is_none() && same.is_none());
    let uncounted: Vec<_> = uncounted.map(|(file, ..)| file.path.clone()).collect();
    io.expect_parts(uncounted.iter().map(|path| (path, None)));
    let count =
        |io: &LogIo, path: std::path::PathBuf| Ok(io.parquet(&path)?.starts().last().copied());
    let mut counts = io
        .read_each(&version.root, uncounted, count)?
        .into_iter()
        .flatten();
    let (mut files, mut all_rows) = (Vec::new(), 0u64);
    for (file, name, identity, same) in named {
        let described = same.unwrap_or_else(|| {
            let rows = file.rows.or_else(|| counts.next()).unwrap_or(0);
            let written = version.written_root.join(&name);
            Arc::new(DataFile::described(
                table,
                file,
                (name, &written),
                identity,
                rows,
            ))
        });
        all_rows = all_rows.saturating_add(described.stored_rows());
        files.push(described);
    }
    if all_rows > MOST_ROWS {
        return Err(Error::file(
            &version.root,
            "the table's log claims too many rows",
        ));
    }
    Ok(files)
}

/// Indexes store it, so the text that is hashed must never change. `docs/index-format.md` specifies it.
fn identity(table: &LoggedTable, table_id: &str, name: &str, file: &LogFile) -> u128 {
    let mut text = format!("{table_id}\n{name}\n{}\n{}", file.size, file.added);
    for (column, value) in file.constants.iter().filter(|(_, value)| !value.is_null()) {
        text += &format!("\n{}", value.to_text(table.log.table.ty(*column)));
    }
    xxh3_128(text.as_bytes())
}

/// Gives each file the deleted rows of this version, and reads only the deletes that have changed.
fn apply_deletes(
    table: &Arc<LoggedTable>,
    version: &TableVersion,
    mut files: Vec<Arc<DataFile>>,
    io: &LogIo,
) -> Result<Vec<Arc<DataFile>>> {
    let hashes = version.files.iter().map(|file| hash_deletes(&file.deletes));
    let changed = hashes
        .enumerate()
        .filter(|(at, hash)| files[*at].stamp().setting != *hash);
    let changed: Vec<_> = changed.collect();
    let with_deletes =
        |(at, _): &(usize, u64)| (files[*at].clone(), version.files[*at].deletes.clone());
    let deleted = deletes::read(
        table,
        &version.root,
        changed.iter().map(with_deletes).collect(),
        io,
    )?;
    for ((at, hash), deleted) in changed.into_iter().zip(deleted) {
        files[at] = Arc::new(files[at].with_deleted(deleted, hash));
    }
    Ok(files)
}

/// Zero if there are none.
fn hash_deletes(deletes: &[Deletes]) -> u64 {
    if deletes.is_empty() {
        return 0;
    }
    let mut hasher = Xxh3::new();
    deletes.hash(&mut hasher);
    hasher.finish().max(1)
}

impl Dataset {
    /// Whether it is a Delta or Iceberg table.
    pub fn is_logged(&self) -> bool {
        self.log.is_some()
    }

    /// Whether the statement chose a version, which need not be the latest.
    pub fn is_pinned(&self) -> bool {
        self.log.as_ref().is_some_and(|log| log.is_pinned)
    }

    /// What tells a column of a Delta or Iceberg table under any name.
    pub(crate) fn column_identity(&self, column: usize) -> Option<ColumnIdentity> {
        let table = &self.log.as_ref()?.table;
        Some(table.log.identity(table.log_column(column)?))
    }
}
