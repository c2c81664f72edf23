//! Tables and indexes in a bucket and on a web server. All servers are on loopback, and all keys are dummies.

mod copies;
mod faults;
mod guide;
mod http;
mod lake;
mod origin;
mod proxy;
mod rounds;
mod secrets;
mod tables;
mod writers;

use std::path::Path;
use std::sync::Arc;

use orthoql_io::{Condition, EntryKind, IfSecretExists, Store, Stores};

use self::origin::Origin;
use self::proxy::Proxy;
use crate::harness::Db;

/// A folder of its own in the bucket `test`.
#[derive(Clone)]
struct S3 {
    proxy: Proxy,
    root: String,
}

impl S3 {
    fn new() -> S3 {
        let root = format!("s3://test/{:016x}", fastrand::u64(..));
        S3 {
            proxy: Proxy::start(Arc::new(Origin::s3())),
            root,
        }
    }

    /// The same folder, through a proxy of its own.
    fn sibling(&self) -> S3 {
        S3 {
            proxy: self.proxy.sibling(),
            root: self.root.clone(),
        }
    }

    fn options(&self) -> [(String, String); 6] {
        let endpoint = self.proxy.address.to_string();
        let options = [
            ("type", "s3"),
            ("key_id", "test"),
            ("secret", "testsecret"),
            ("region", "us-east-1"),
            ("endpoint", &endpoint),
            ("use_ssl", "false"),
        ];
        options.map(|(name, value)| (name.to_owned(), value.to_owned()))
    }

    /// A database that knows nothing but the keys, as that of a new process would.
    fn db(&self) -> Db {
        let (db, options) = (
            Db::new(),
            self.options()
                .map(|(name, value)| format!("{name} '{value}'")),
        );
        db.run(&format!(
            "SET http_retry_wait_ms = 1; CREATE SECRET ({})",
            options.join(", ")
        ));
        db
    }

    /// As SQL names it.
    fn url(&self, path: &str) -> String {
        format!("'{}/{path}'", self.root)
    }

    fn store(&self) -> Arc<dyn Store> {
        let store = Stores::shared();
        store
            .remote()
            .unwrap()
            .create_secret(None, &self.options(), IfSecretExists::Fail)
            .unwrap();
        store
    }

    fn put(&self, path: &str, bytes: &[u8]) {
        let path = Path::new(&self.root).join(path);
        self.store()
            .put(&path, Condition::Any.into(), &mut |file| {
                file.write_all(bytes)
            })
            .unwrap();
    }

    fn remove(&self, path: &str) {
        self.store()
            .remove(&Path::new(&self.root).join(path))
            .unwrap();
    }

    /// Copies a local folder's files, as `aws s3 sync` would.
    fn upload(&self, folder: &Path) {
        for file in crate::harness::files_in(folder) {
            self.put(
                file.strip_prefix(folder).unwrap().to_str().unwrap(),
                &std::fs::read(&file).unwrap(),
            );
        }
    }

    fn names_in(&self, folder: &str, ending: &str) -> Vec<String> {
        let listed = self
            .store()
            .list(&Path::new(&self.root).join(folder), &|_| true)
            .unwrap_or_default();
        let files = listed
            .into_iter()
            .filter(|listed| listed.entry.as_ref().unwrap().kind == EntryKind::File);
        files
            .map(|file| file.name.into_string().unwrap())
            .filter(|name| name.ends_with(ending))
            .collect()
    }
}

/// A static web server for a local folder.
struct Web {
    proxy: Proxy,
    folder: tempfile::TempDir,
}

impl Web {
    fn new() -> Web {
        let folder = tempfile::tempdir().unwrap();
        Web {
            proxy: Proxy::start(Arc::new(Origin::Web(folder.path().to_owned()))),
            folder,
        }
    }

    fn db(&self) -> Db {
        let db = Db::new();
        db.run("SET http_retry_wait_ms = 1");
        db
    }

    fn url(&self, path: &str) -> String {
        format!("'http://{}/{path}'", self.proxy.address)
    }

    /// The local file that it serves at `path`, as SQL names it.
    fn local(&self, path: &str) -> String {
        crate::harness::literal(&self.folder.path().join(path))
    }

    fn write(&self, path: &str, query: &str) {
        Db::new().write(&self.folder.path().join(path), query);
    }
}

const BOX: &str = "x BETWEEN 100 AND 300 AND y BETWEEN 200 AND 260";

/// What `BOX` selects of some points, by a query that reads no file.
fn expected_box(points: &str) -> Vec<String> {
    let rows = Db::new().rows(&format!("FROM ({points}) WHERE {BOX}"));
    assert!(!rows.is_empty());
    rows
}
