//! Finds a remote table's files and indexes in two rounds of requests.
//!
//! The first round asks for the listing, and for the entry file of each folder that may hold an index. The second
//! asks for all that the entries name: the manifests, the starts of the segments and, on a web server, the data files'
//! versions. The code that then opens the table is the same as for local files, and finds every answer on its way.

use std::path::{Component, Path, PathBuf};

use orthoql_core::source::FileSpec;
use orthoql_io::{ListedFile, Request, Store, Version, is_url, is_web, url};

use super::entry::{self, Entry};
use super::{FileTables, Files, Verify, folder, location, selection};
use crate::dataset::split_pattern;

/// The files of a web server's folder, as an entry file named them.
pub(super) struct WebListing {
    spec: FileSpec,
    entry: (PathBuf, Version),
    files: Vec<ListedFile>,
}

impl FileTables {
    /// Does nothing while the last check of the files is still good.
    pub(super) fn look_ahead(&self, files: Files) {
        let (store, spec) = (self.store(), files.spec);
        if store.remote().is_some_and(|remote| remote.is_overfull()) {
            self.forget_remote_indexes();
        }
        let (known, is_due) = self.cache.last_opened(spec, files.recheck);
        if !is_due {
            return;
        }
        let written = match &spec.paths[..] {
            [path] => store.canonical(Path::new(split_pattern(path).0)).ok(),
            _ => None,
        };
        let root = known.as_ref().map(|dataset| dataset.root().to_owned());
        let Some(root) = root.or(written).filter(|root| is_url(root)) else {
            return;
        };
        // The listings come first, since they spare the requests for all that is below them.
        self.cache.expect_listing(spec);
        location::expect_index_folders(store, &root);
        let state = self.root(&root);
        let has_snapshot = state
            .snapshot
            .read()
            .as_ref()
            .inspect(|cached| cached.expect_check(store))
            .is_some();
        let is_new = known.is_none() || !has_snapshot;
        let mut listing = state.web_listing.lock();
        let is_listed_by_entry = is_web(&root)
            && known.is_none_or(|dataset| dataset.is_folder() && !dataset.is_logged())
            && spec.paths.len() == 1;
        if let Some(listing) = listing
            .as_ref()
            .filter(|listing| is_listed_by_entry && listing.spec == *spec && !is_new)
        {
            // The entry has most likely not changed, so its files are asked about along with it.
            store.expect(Request::File(&listing.entry.0));
            listing.supply(store, &root);
            if store
                .stat(&listing.entry.0)
                .is_ok_and(|now| now.version == listing.entry.1)
            {
                return;
            }
        } else if !is_new && !is_listed_by_entry {
            return;
        }
        let owners = url::ancestors(&root).flat_map(|owner| {
            location::folders(owner, files.index_dir)
                .into_iter()
                .map(move |folder| (owner, folder))
        });
        let owners: Vec<_> = owners.collect();
        owners
            .iter()
            .for_each(|(_, folder)| store.expect(Request::Content(&entry::path_in(folder))));
        *listing = None;
        for (owner, folder) in owners {
            let Some((entry, version)) = Entry::read(store, &folder) else {
                continue;
            };
            expect_indexes(store, &folder, &entry);
            supply_footers(store, owner, &root, &entry);
            if is_listed_by_entry && listing.is_none() {
                let entry_file = (entry::path_in(&folder), version);
                *listing = listed_files(&entry, owner, &root, spec).map(|files| WebListing {
                    spec: spec.clone(),
                    entry: entry_file,
                    files,
                });
                if let Some(listing) = &mut *listing {
                    // Footers are needed only until the files are open, and only if they are what is compared.
                    if has_snapshot || files.verify != Verify::Footer {
                        listing.want_only_versions();
                    }
                    listing.supply(store, &root);
                    listing.want_only_versions();
                }
            }
        }
    }

    /// Makes the next statement look at everything again, since a URL may now lead somewhere else.
    pub fn forget_remote(&self) {
        self.cache.expire_checks();
        self.forget_remote_indexes();
    }

    /// Lets go of the mapped parts of remote segments. The queries that are using them keep them until they end.
    fn forget_remote_indexes(&self) {
        for (_, root) in self.known_roots() {
            let mut indexes = root.indexes.write();
            if indexes.has_remote() {
                indexes.forget_stored();
                drop(indexes);
                self.set_snapshot(&root, None);
            }
        }
    }
}

impl WebListing {
    fn want_only_versions(&mut self) {
        self.files.iter_mut().for_each(|file| file.wanted = 0..0);
    }

    fn supply(&self, store: &dyn Store, root: &Path) {
        store
            .remote()
            .inspect(|remote| remote.supply_listing(root, &self.files));
    }
}

/// Asks for what opening the indexes in a folder will read.
pub(super) fn expect_indexes(store: &dyn Store, folder: &Path, entry: &Entry) {
    for index in &entry.indexes {
        store.expect(Request::Content(&folder::manifest_path(
            folder,
            &index.name,
        )));
        for segment in &index.segments {
            let path = folder::segment_path(folder, &index.name, segment.id);
            store.expect(Request::File(&path));
            store.expect(Request::Ranges(
                &path,
                Version::immutable(segment.size),
                &segment.opening,
            ));
        }
    }
}

/// A footer is given for the version that was indexed, so it is used only if the file still has that.
fn supply_footers(store: &dyn Store, owner: &Path, root: &Path, entry: &Entry) {
    let (Some(remote), footers) = (store.remote(), entry.footers()) else {
        return;
    };
    for file in entry.indexes.iter().flat_map(|index| &index.files) {
        let path = owner.join(&file.name);
        if let Some(footer) = footers.get(&file.hash)
            && let Some(offset) = file.version.size().checked_sub(footer.len() as u64)
            && file.version.is_tagged()
            && path.starts_with(root)
        {
            remote.supply(&path, file.version, offset, footer.to_vec());
        }
    }
}

/// The files below `root`, from an index that was made on all that `spec` can mean. One of fewer files would lose rows.
fn listed_files(
    entry: &Entry,
    owner: &Path,
    root: &Path,
    spec: &FileSpec,
) -> Option<Vec<ListedFile>> {
    let pattern = split_pattern(spec.paths.first()?).1;
    let has_all = |selection: &str| selection.is_empty() || (owner == root && selection == pattern);
    let index = entry
        .indexes
        .iter()
        .find(|index| has_all(&index.selection))?;
    let footers = entry.footers();
    let below = |file: &entry::FileSummary| {
        let is_inside = Path::new(&file.name)
            .components()
            .all(|part| matches!(part, Component::Normal(_)));
        let name = owner
            .join(&file.name)
            .strip_prefix(root)
            .ok()?
            .to_str()?
            .to_owned();
        // What was indexed on a disk is a copy here, whose footer must be read to show that it is the same.
        let footer = footers
            .get(&file.hash)
            .filter(|_| !file.version.is_tagged());
        let size = file.version.size();
        let wanted = size.saturating_sub(footer.map_or(0, |footer| footer.len() as u64))..size;
        (is_inside && !name.is_empty() && selection::selects(pattern, &name))
            .then_some(ListedFile { name, wanted })
    };
    Some(index.files.iter().filter_map(below).collect::<Vec<_>>()).filter(|files| !files.is_empty())
}
