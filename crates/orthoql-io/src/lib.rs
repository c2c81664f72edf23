//! Internal to OrthoQL: the only way from the engine to files. It does not know what their bytes mean.
//!
//! A [`Store`] holds files. A query lists it to find each file's [`Version`], pairs the two in an
//! [`Object`], and reads ranges of that through an [`ObjectReader`]. Every read gives the bytes of
//! that version or fails, so no layer above has to look for changes. Writers publish a whole file
//! with [`Store::put`].
//!
//! A path may be a [`url`]. [`Stores`] sends those to the [`Remote`] stores, which the feature `remote` builds.

#![allow(clippy::disallowed_methods, clippy::disallowed_types)]

mod local;
mod object;
#[cfg(feature = "remote")]
mod remote;
mod remote_api;
mod spill;
mod store;
mod stores;
mod temp_folder;
pub mod url;
mod version;

pub use local::{Faults, LocalStore, expand_home, total_memory};
pub use object::{Object, ObjectReader};
#[cfg(feature = "remote")]
pub use remote::{Connector, RemoteStore};
pub use remote_api::{IfSecretExists, ListedFile, Remote, RemoteSettings, Request, SparseFile};
pub use spill::Spill;
pub use store::{
    Changed, Condition, Entry, EntryKind, Fill, FolderLock, Listed, Mapping, Put, RangeReader,
    StagedFiles, Store,
};
pub use stores::{NO_REMOTE, Stores};
pub use temp_folder::TempFolder;
pub use url::{is_url, is_web};
pub use version::Version;
