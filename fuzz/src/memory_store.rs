//! Files in memory. No stamp has to settle, and no path in an input can lead to a real file or a URL.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsStr;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use orthoql_io::{
    Entry, EntryKind, Fill, FolderLock, Listed, Mapping, Put, RangeReader, StagedFiles, Store,
    Version,
};

#[derive(Clone, Default)]
pub struct MemoryStore(BTreeMap<PathBuf, Arc<[u8]>>);

impl MemoryStore {
    pub fn with(mut self, path: &str, bytes: impl AsRef<[u8]>) -> Self {
        self.0.insert(path.into(), bytes.as_ref().into());
        self
    }
}

impl Store for MemoryStore {
    fn stat(&self, path: &Path) -> io::Result<Entry> {
        let (kind, size) = match self.0.get(path) {
            Some(bytes) => (EntryKind::File, bytes.len()),
            None if self.0.keys().any(|file| file.starts_with(path)) => (EntryKind::Folder, 0),
            None => return Err(ErrorKind::NotFound.into()),
        };
        let version = Version::from_words([size as u64, 0, 0, 0, 0]);
        Ok(Entry { kind, version })
    }

    fn list(&self, folder: &Path, wanted: &dyn Fn(&OsStr) -> bool) -> io::Result<Vec<Listed>> {
        let below = self.0.keys().flat_map(|file| file.strip_prefix(folder));
        let names: BTreeSet<_> = below.filter_map(|path| path.iter().next()).collect();
        let listed = |name: &OsStr| Listed {
            name: name.to_owned(),
            entry: self.stat(&folder.join(name)),
        };
        let names = names.into_iter().filter(|name| wanted(name));
        Ok(names.map(listed).collect())
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        self.stat(path).map(|_| path.to_owned())
    }

    fn open(&self, path: &Path, _: Version) -> io::Result<Box<dyn RangeReader>> {
        let bytes = self.0.get(path).ok_or(ErrorKind::NotFound)?;
        Ok(Box::new(MemoryFile(bytes.clone())))
    }

    fn map(&self, _: &Path) -> io::Result<(Mapping, Version)> {
        Err(ErrorKind::Unsupported.into())
    }

    fn put(&self, _: &Path, _: Put, _: &mut Fill) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn stage(&self, _: &Path) -> io::Result<Box<dyn StagedFiles + '_>> {
        Err(ErrorKind::Unsupported.into())
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        Err(ErrorKind::Unsupported.into())
    }

    fn try_lock(&self, _: &Path) -> io::Result<Option<FolderLock>> {
        Err(ErrorKind::Unsupported.into())
    }
}

struct MemoryFile(Arc<[u8]>);

impl RangeReader for MemoryFile {
    fn read(&self, ranges: &mut [(u64, &mut [u8])]) -> io::Result<()> {
        for (offset, buffer) in ranges {
            let bytes = self
                .0
                .get(*offset as usize..*offset as usize + buffer.len());
            buffer.copy_from_slice(bytes.ok_or(ErrorKind::UnexpectedEof)?);
        }
        Ok(())
    }
}
