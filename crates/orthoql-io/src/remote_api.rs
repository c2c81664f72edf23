//! What remote stores offer besides [`Store`].
//!
//! A request takes tens of milliseconds, whatever its size. So callers say early what they will need, all of it
//! is sent at once, and the ordinary calls that follow find their answers on the way. Saying so is only ever
//! a hint: it changes how long a statement takes, and not what it reads.

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use orthoql_core::Result;

use crate::store::Store;
use crate::version::Version;

/// Object stores and web servers. Within one statement, each path is looked at only once, until a write.
pub trait Remote: Store {
    /// Sends a request now, for a later call of the same statement.
    fn send_ahead(&self, request: Request);

    /// Tells the statement what some bytes of a file are, so that they need not be fetched.
    fn supply(&self, path: &Path, version: Version, offset: u64, bytes: Vec<u8>);

    /// Tells the statement which files are below a folder of a web server.
    fn supply_listing(&self, folder: &Path, files: &[ListedFile]);

    /// As [`Store::map`], for a file of this size. Its bytes are fetched when they are first needed.
    fn map_sparse(&self, path: &Path, size: u64) -> io::Result<Arc<dyn SparseFile>>;

    /// Whether sparse files hold more than their share of the cache, so that they should be mapped afresh.
    fn is_overfull(&self) -> bool;

    /// The hash of a version's content, if [`Remote::remember_hash`] has left it in the cache's folder.
    fn recall_hash(&self, path: &Path, version: Version) -> Option<u128>;

    fn remember_hash(&self, path: &Path, version: Version, hash: u128);

    /// The path by which the engine knows a web address. It has no password and no query string: those stay here.
    fn conceal(&self, url: &str) -> String;

    fn configure(&self, settings: &RemoteSettings);

    /// `options` have names in lower case. Without a name, the secret is the default one of its type.
    fn create_secret(
        &self,
        name: Option<&str>,
        options: &[(String, String)],
        existing: IfSecretExists,
    ) -> Result<()>;

    /// Returns whether there was such a secret.
    fn drop_secret(&self, name: &str) -> bool;
}

/// What a statement is about to ask.
#[derive(Clone, Copy, Debug)]
pub enum Request<'a> {
    /// [`Store::stat`] of what is probably a file.
    File(&'a Path),
    /// [`Store::stat`] and [`Store::list`] of a folder. Unless a file is expected there too, none is looked for.
    Folder(&'a Path),
    /// The same, for a folder and all below it.
    Tree(&'a Path),
    /// [`Store::get`].
    Content(&'a Path),
    /// Reads of a version. The bytes are kept until the statement ends, so they should be few.
    Ranges(&'a Path, Version, &'a [Range<u64>]),
    /// Reads of a version from this offset on, one after another.
    Onward(&'a Path, Version, u64),
}

impl<'a> Request<'a> {
    pub(crate) fn path(self) -> &'a Path {
        let (Request::File(path)
        | Request::Folder(path)
        | Request::Tree(path)
        | Request::Content(path)
        | Request::Ranges(path, ..)
        | Request::Onward(path, ..)) = self;
        path
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IfSecretExists {
    Fail,
    Keep,
    Replace,
}

/// A file that never changes, laid out in memory. Its bytes are zeros until they are loaded.
pub trait SparseFile: AsRef<[u8]> + Send + Sync {
    /// Waits until a range is there.
    fn load(&self, range: Range<u64>) -> io::Result<()>;

    /// Asks for ranges that the statement will load.
    fn expect(&self, ranges: &[Range<u64>]);
}

#[derive(Clone, Debug, PartialEq)]
pub struct RemoteSettings {
    pub cache_dir: Option<PathBuf>,
    pub cache_size: u64,
    /// How long a server may be silent.
    pub timeout: Duration,
    pub retries: u32,
    /// Before the first retry. It doubles for each further one.
    pub retry_wait: Duration,
}

impl Default for RemoteSettings {
    fn default() -> Self {
        RemoteSettings {
            cache_dir: None,
            cache_size: 1_000_000_000,
            timeout: Duration::from_secs(15),
            retries: 5,
            retry_wait: Duration::from_millis(100),
        }
    }
}

/// A file below a folder of a web server.
pub struct ListedFile {
    /// Its path within the folder.
    pub name: String,
    /// Bytes that the statement will read, and that can come with the file's version. There may be none.
    pub wanted: Range<u64>,
}
