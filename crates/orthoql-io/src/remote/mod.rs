//! Object stores and web servers as a [`Store`].
//!
//! A call takes this way. `location` takes the URL apart and `credentials` finds its keys. `session` answers from what
//! the statement has asked before, and `cache` from the blocks of earlier reads. What is left becomes a `task` on the
//! async runtime, in which `client` sends the request and repeats it if need be. The calling thread only waits.

mod cache;
mod client;
mod credentials;
mod failure;
mod listing;
mod location;
mod network;
mod reader;
mod session;
mod sparse;
mod stage;
mod task;
mod upload;

use std::collections::HashMap;
use std::ffi::OsStr;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use orthoql_core::{Result, fail};
use parking_lot::{Mutex, RwLock};

use self::cache::{BlockCache, CachedObject};
pub use self::client::Connector;
use self::client::{Addresses, Bucket, Client, Server, Stamped, Transport, WebServer};
use self::credentials::{Access, Environment, Secret};
use self::failure::Outcome;
use self::location::{Location, Service};
use self::reader::{ReadPlan, RemoteReader};
use self::session::{Found, Session};
use self::task::Task;
use crate::remote_api::{IfSecretExists, ListedFile, Remote, RemoteSettings, Request, SparseFile};
use crate::store::{
    Entry, EntryKind, Fill, FolderLock, Listed, Mapping, Put, RangeReader, StagedFiles, Store,
};
use crate::version::Version;

/// Past this many, the ETags are forgotten. A read then checks its reply's version without also demanding it.
const MOST_ETAGS: usize = 1 << 20;

pub struct RemoteStore {
    settings: RwLock<Arc<RemoteSettings>>,
    secrets: RwLock<Vec<Secret>>,
    environment: Environment,
    connector: Option<Connector>,
    addresses: Arc<RwLock<Addresses>>,
    /// They keep their tokens and their regions from one statement to the next.
    buckets: Mutex<HashMap<Access, Arc<Bucket>>>,
    /// A version has room only for a hash of its ETag.
    etags: Mutex<HashMap<[u64; 3], Arc<str>>>,
    cache: Arc<BlockCache>,
}

impl Default for RemoteStore {
    fn default() -> Self {
        let (settings, cache) = (RemoteSettings::default(), Arc::new(BlockCache::default()));
        cache.configure(&settings);
        RemoteStore {
            settings: RwLock::new(Arc::new(settings)),
            secrets: RwLock::default(),
            environment: Environment::default(),
            connector: None,
            addresses: Arc::default(),
            buckets: Mutex::default(),
            etags: Mutex::default(),
            cache,
        }
    }
}

impl RemoteStore {
    /// For tests: a store that opens no socket, and that sees `variables` in place of the process's.
    pub fn with_connector(connector: Connector, variables: HashMap<String, String>) -> Self {
        RemoteStore {
            connector: Some(connector),
            environment: Environment(Some(variables)),
            ..RemoteStore::default()
        }
    }

    fn client(&self, path: &Path) -> Outcome<Client> {
        let (location, settings) = (Location::of(path)?, self.settings.read().clone());
        let (secrets, session) = (self.secrets.read(), Session::current());
        let fitting = secrets
            .iter()
            .filter_map(|secret| Some((secret.fit(&location)?, secret)));
        let secret = fitting
            .max_by_key(|(fit, _)| *fit)
            .map(|(_, secret)| secret);
        let root = format!("{}://{}", location.scheme(), location.authority());
        let (key, mut servers) = (
            (root, secret.map(|secret| secret.name.clone())),
            session.servers.lock(),
        );
        let server = match servers.get(&key) {
            Some(server) => server.clone(),
            None => self.server(
                Access::new(&location, secret, &self.environment)?,
                &settings,
            )?,
        };
        servers.entry(key).or_insert_with(|| server.clone());
        Ok(Client {
            location,
            server,
            settings,
        })
    }

    fn server(&self, access: Access, settings: &Arc<RemoteSettings>) -> Outcome<Server> {
        let transport = Transport {
            connector: self.connector.clone(),
            timeout: settings.timeout,
            may_ask_metadata: access.uses_chain,
        };
        if access.service == Service::Web {
            let (addresses, bearer_token) = (
                self.addresses.clone(),
                access.get("bearer_token").map(str::to_owned),
            );
            return Ok(Server::Web(Arc::new(WebServer {
                transport,
                addresses,
                bearer_token,
            })));
        }
        let mut buckets = self.buckets.lock();
        if let Some(bucket) = buckets.get(&access) {
            return Ok(Server::Bucket(bucket.clone()));
        }
        let bucket = Arc::new(Bucket::new(access.clone(), transport, settings.clone())?);
        buckets.insert(access, bucket.clone());
        Ok(Server::Bucket(bucket))
    }

    /// Notes a file's ETag for the reads that will demand it.
    fn file_entry(&self, stamped: &Stamped) -> Entry {
        if let Some(etag) = &stamped.etag {
            let mut etags = self.etags.lock();
            if etags.len() >= MOST_ETAGS {
                etags.clear();
            }
            etags.insert(stamped.version.portable(), etag.clone());
        }
        Entry {
            kind: EntryKind::File,
            version: stamped.version,
        }
    }

    fn object(&self, path: &Path, version: Version) -> Outcome<CachedObject> {
        let etag = self.etags.lock().get(&version.portable()).cloned();
        Ok(self
            .cache
            .object(self.client(path)?, Stamped { version, etag }))
    }

    fn remove_all(&self, paths: &[PathBuf]) -> io::Result<()> {
        let start = |path: &PathBuf| {
            let client = self.client(path)?;
            Ok(Task::start(async move {
                client
                    .bucket("be written to")?
                    .delete(client.location.key())
                    .await
            }))
        };
        let removals: Vec<_> = paths.iter().map(start).collect::<Outcome<_>>()?;
        let removed = removals.iter().try_for_each(Task::wait);
        Session::current().forget();
        Ok(removed?)
    }

    fn try_expect(&self, request: Request) -> Outcome<()> {
        let session = Session::current();
        match request {
            Request::File(path) => {
                let client = self.client(path)?;
                if !client.location.key().is_empty() && !session.will_list(&client.location, false)
                {
                    session.head(&client);
                }
            }
            Request::Folder(path) => session.expect_listing(&self.client(path)?, false),
            Request::Tree(path) => session.expect_listing(&self.client(path)?, true),
            Request::Content(path) => drop(session.content(&self.client(path)?)),
            Request::Ranges(path, version, ranges) => {
                let blocks = self.object(path, version)?.blocks(ranges.iter().cloned());
                session.held.lock().extend(blocks);
            }
            Request::Onward(path, version, offset) => {
                reader::read_onward(&self.object(path, version)?, offset, &session)
            }
        }
        Ok(())
    }
}

impl Store for RemoteStore {
    fn stat(&self, path: &Path) -> io::Result<Entry> {
        Ok(match Session::current().find(&self.client(path)?)? {
            Found::File(stamped) => self.file_entry(&stamped),
            Found::Folder(folder) => listing::folder_entry(&folder),
        })
    }

    fn list(&self, folder: &Path, wanted: &dyn Fn(&OsStr) -> bool) -> io::Result<Vec<Listed>> {
        let folder = Session::current().folder(&self.client(folder)?)?;
        let entries = folder.iter().filter(|(name, _)| wanted(name.as_ref()));
        let listed = entries.map(|(name, file)| Listed {
            name: name.into(),
            // Only `stat` tells the version of a folder, since that takes a listing of its own.
            entry: Ok(match file {
                Some(file) => self.file_entry(file),
                None => listing::folder_entry(&listing::Folder::new()),
            }),
        });
        Ok(listed.collect())
    }

    fn canonical(&self, path: &Path) -> io::Result<PathBuf> {
        Ok(Location::of(path)?.as_str().into())
    }

    fn open(&self, path: &Path, version: Version) -> io::Result<Box<dyn RangeReader>> {
        Ok(Box::new(RemoteReader(ReadPlan::new(
            self.object(path, version)?,
        ))))
    }

    fn map(&self, _: &Path) -> io::Result<(Mapping, Version)> {
        Err(io::Error::new(
            io::ErrorKind::Unsupported,
            "a remote file is mapped only in parts",
        ))
    }

    fn put(&self, path: &Path, put: Put, fill: &mut Fill) -> io::Result<()> {
        let written =
            upload::put(self.client(path)?, put.condition, fill).and_then(|put| Ok(put.wait()?));
        Session::current().forget();
        written
    }

    fn stage(&self, folder: &Path) -> io::Result<Box<dyn StagedFiles + '_>> {
        Ok(Box::new(stage::Staging::new(self, folder)?))
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.remove_all(&[path.to_owned()])
    }

    /// A bucket has no lock that ends with its holder. Its writers rely on conditional puts alone.
    fn try_lock(&self, folder: &Path) -> io::Result<Option<FolderLock>> {
        self.client(folder)?.bucket("be written to")?;
        Ok(Some(Box::new(())))
    }

    fn get(&self, path: &Path) -> io::Result<(Vec<u8>, Version)> {
        let client = self.client(path)?;
        let (bytes, stamped) = Session::current()
            .content(&client)
            .wait_for_read(&client.location)?;
        Ok((bytes.into(), self.file_entry(&stamped).version))
    }

    fn remote(&self) -> Option<&dyn Remote> {
        Some(self)
    }
}

impl Remote for RemoteStore {
    fn send_ahead(&self, request: Request) {
        // The call that needs the answer will meet the same failure, and report it.
        let _ = self.try_expect(request);
    }

    fn supply(&self, path: &Path, version: Version, offset: u64, bytes: Vec<u8>) {
        let block = self
            .object(path, version)
            .ok()
            .and_then(|object| object.supply(offset, bytes));
        Session::current().held.lock().extend(block);
    }

    fn supply_listing(&self, folder: &Path, files: &[ListedFile]) {
        if let Ok(client) = self.client(folder) {
            Session::current().list_by_name(&client, &self.cache, files);
        }
    }

    fn map_sparse(&self, path: &Path, size: u64) -> io::Result<Arc<dyn SparseFile>> {
        Ok(Arc::new(sparse::SparseMapping::new(
            self.object(path, Version::immutable(size))?,
        )?))
    }

    fn is_overfull(&self) -> bool {
        self.cache.is_overfull()
    }

    fn recall_hash(&self, path: &Path, version: Version) -> Option<u128> {
        self.cache
            .recall_hash(cache::key_of(&self.client(path).ok()?, version))
    }

    fn remember_hash(&self, path: &Path, version: Version, hash: u128) {
        if let (Ok(client), false) = (self.client(path), version.is_unknown()) {
            self.cache
                .remember_hash(cache::key_of(&client, version), hash);
        }
    }

    fn conceal(&self, url: &str) -> String {
        self.addresses.write().conceal(url)
    }

    fn configure(&self, settings: &RemoteSettings) {
        let old = self.settings.read().clone();
        if *old == *settings {
            return;
        }
        if (&old.cache_dir, old.cache_size) != (&settings.cache_dir, settings.cache_size) {
            self.cache.configure(settings);
        }
        *self.settings.write() = Arc::new(settings.clone());
        self.buckets.lock().clear();
    }

    fn create_secret(
        &self,
        name: Option<&str>,
        options: &[(String, String)],
        existing: IfSecretExists,
    ) -> Result<()> {
        let (secret, mut secrets) = (Secret::new(name, options)?, self.secrets.write());
        match (
            secrets.iter().position(|other| other.name == secret.name),
            existing,
        ) {
            (None, _) => secrets.push(secret),
            (Some(at), IfSecretExists::Replace) => secrets[at] = secret,
            (Some(_), IfSecretExists::Keep) => {}
            (Some(_), IfSecretExists::Fail) => {
                fail!(
                    Name,
                    "the secret \"{}\" exists already; use CREATE OR REPLACE SECRET",
                    secret.name
                )
            }
        }
        self.buckets.lock().clear();
        Ok(())
    }

    fn drop_secret(&self, name: &str) -> bool {
        let (name, mut secrets) = (name.to_lowercase(), self.secrets.write());
        self.buckets.lock().clear();
        secrets.extract_if(.., |secret| secret.name == name).count() > 0
    }
}
