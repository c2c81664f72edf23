//! The requests that read an object, alike for buckets and web servers, with their retries.

mod bucket;
mod builders;
mod transport;
mod web;

use std::io::ErrorKind;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::OnceCell;
use xxhash_rust::xxh3::xxh3_128;

pub(super) use self::bucket::{Bucket, stamp};
pub use self::transport::Connector;
pub(super) use self::transport::Transport;
pub(super) use self::web::{Addresses, WebServer};
use super::failure::{Failure, Outcome, retrying};
use super::location::Location;
use crate::remote_api::RemoteSettings;
use crate::version::Version;

/// An object's version, and what a request must say to get only that version.
#[derive(Clone, Debug)]
pub(super) struct Stamped {
    pub version: Version,
    /// A strong ETag, in its quotes.
    pub etag: Option<Arc<str>>,
}

impl Stamped {
    /// `modified` is in seconds since 1970. It is no part of the version: a listing and a header round it differently.
    pub fn of_etag(size: u64, etag: Option<&str>, modified: u64) -> Stamped {
        let Some(etag) = etag
            .map(|etag| etag.trim_matches('"'))
            .filter(|etag| !etag.is_empty())
        else {
            return Stamped::unversioned(size);
        };
        Stamped {
            version: Version::remote(size, xxh3_128(etag.as_bytes()), modified),
            etag: Some(format!("\"{etag}\"").into()),
        }
    }

    pub fn unversioned(size: u64) -> Stamped {
        let version = Version::unknown(size, fastrand::u128(..));
        Stamped {
            version,
            etag: None,
        }
    }
}

/// One object, and the way to ask for it.
#[derive(Clone)]
pub(super) struct Client {
    pub location: Location,
    pub server: Server,
    pub settings: Arc<RemoteSettings>,
}

#[derive(Clone)]
pub(super) enum Server {
    Bucket(Arc<Bucket>),
    Web(Arc<WebServer>),
}

impl Client {
    /// For another object with the same credentials.
    pub fn at(&self, location: Location) -> Client {
        Client {
            location,
            ..self.clone()
        }
    }

    /// Tells this object from those of the same URL at other endpoints.
    pub fn identity(&self) -> String {
        match &self.server {
            Server::Bucket(bucket) => format!("{} {}", bucket.endpoint(), self.location),
            Server::Web(_) => self.location.to_string(),
        }
    }

    pub fn bucket(&self, to: &str) -> Outcome<Arc<Bucket>> {
        match &self.server {
            Server::Bucket(bucket) => Ok(bucket.clone()),
            Server::Web(_) => Err(Failure::new(
                ErrorKind::Unsupported,
                format!("a web server cannot {to}"),
            )),
        }
    }

    pub async fn head(&self) -> Outcome<Stamped> {
        Ok(self.head_with(0..1).await?.0)
    }

    /// The object's version. From a web server the bytes of `wanted`, which must be some, may come with it.
    pub async fn head_with(&self, wanted: Range<u64>) -> Outcome<(Stamped, Option<Bytes>)> {
        match &self.server {
            Server::Bucket(bucket) => Ok((stamp(&bucket.head(self.location.key()).await?), None)),
            Server::Web(web) => {
                retrying(&self.settings, || web.head(&self.location, wanted.clone())).await
            }
        }
    }

    pub async fn content(&self) -> Outcome<(Bytes, Stamped)> {
        match &self.server {
            Server::Bucket(bucket) => bucket.get(self.location.key(), None, None).await,
            Server::Web(web) => retrying(&self.settings, || web.content(&self.location)).await,
        }
    }

    /// Bytes of the `wanted` version, and of no other. `whole` keeps the object if its server sends nothing less.
    pub async fn range(
        &self,
        wanted: &Stamped,
        range: Range<u64>,
        whole: &OnceCell<(Bytes, Stamped)>,
    ) -> Outcome<Bytes> {
        let (etag, version) = (wanted.etag.as_deref(), wanted.version);
        let got = match &self.server {
            Server::Bucket(bucket) => {
                bucket
                    .get(self.location.key(), Some(range.clone()), etag)
                    .await
            }
            Server::Web(web) => {
                retrying(&self.settings, || {
                    web.range(&self.location, range.clone(), etag, whole)
                })
                .await
            }
        };
        let (bytes, found) = got.map_err(|failure| match failure.kind {
            ErrorKind::AlreadyExists | ErrorKind::UnexpectedEof => Failure::changed(),
            _ => failure,
        })?;
        // Not every server heeds If-Match, so the reply's own version is checked too.
        let is_wanted = found.version == version
            || (!version.is_tagged() && found.version.size() == version.size());
        if !is_wanted || bytes.len() as u64 != range.end - range.start {
            return Err(Failure::changed());
        }
        Ok(bytes)
    }
}
