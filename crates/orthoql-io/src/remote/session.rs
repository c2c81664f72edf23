//! What one statement has asked of the remote stores.
//!
//! Finding a table's files and indexes takes many small questions. A listing answers all of those about what is
//! below its folder, and no question is sent twice.

use std::collections::{HashMap, VecDeque};
use std::io::ErrorKind;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use futures_util::future::join_all;
use orthoql_core::context::Run;
use parking_lot::Mutex;

use super::cache::{Block, BlockCache};
use super::client::{Client, Server, Stamped};
use super::failure::{Failure, Outcome};
use super::listing::{Finding, Folder, Listing};
use super::location::Location;
use super::reader::ReadPlan;
use super::task::Task;
use crate::remote_api::ListedFile;

#[derive(Default)]
pub(super) struct Session {
    answers: Mutex<Answers>,
    /// By the bucket and the secret, so that the environment is read once.
    pub servers: Mutex<HashMap<(String, Option<String>), Server>>,
    /// Blocks that were asked for ahead of time, which the cache must not drop before they are read.
    pub held: Mutex<Vec<Arc<Block>>>,
    /// The same for files that are read from start to end, the latest last. The earliest make way.
    pub onward: Mutex<VecDeque<Arc<Block>>>,
    /// The end of the chain of planned reads.
    pub last_plan: Mutex<Weak<ReadPlan>>,
}

/// By URL.
#[derive(Default)]
struct Answers {
    heads: HashMap<String, Arc<Task<Stamped>>>,
    contents: HashMap<String, Arc<Task<(Bytes, Stamped)>>>,
    listings: HashMap<String, AskedListing>,
}

#[derive(Clone)]
struct AskedListing {
    task: Arc<Task<Arc<Listing>>>,
    is_deep: bool,
    /// It was asked for ahead of time, by a caller who said so if it also wanted a file of this name.
    was_expected: bool,
}

/// What is at a path.
pub(super) enum Found {
    File(Stamped),
    Folder(Arc<Folder>),
}

impl Session {
    /// Outside a statement nothing is remembered.
    pub fn current() -> Arc<Session> {
        Run::current()
            .and_then(|run| run.attachment())
            .unwrap_or_default()
    }

    /// After a write, whether it succeeded or not.
    pub fn forget(&self) {
        *self.answers.lock() = Answers::default();
    }

    pub fn head(&self, client: &Client) -> Arc<Task<Stamped>> {
        let (mut answers, client) = (self.answers.lock(), client.clone());
        let asked = answers.heads.entry(client.location.to_string());
        let start = || Arc::new(Task::start(async move { client.head().await }));
        asked.or_insert_with(start).clone()
    }

    pub fn content(&self, client: &Client) -> Arc<Task<(Bytes, Stamped)>> {
        let (mut answers, client) = (self.answers.lock(), client.clone());
        let asked = answers.contents.entry(client.location.to_string());
        let start = || Arc::new(Task::start(async move { client.content().await }));
        asked.or_insert_with(start).clone()
    }

    /// Whether a listing that was asked for will tell all about a file or, if `is_folder`, about a folder's entries.
    pub fn will_list(&self, location: &Location, is_folder: bool) -> bool {
        let answers = self.answers.lock();
        let tells = |(above, below): (&str, &str)| {
            answers.listings.get(above).is_some_and(|listing| {
                let is_near = if is_folder {
                    below.is_empty()
                } else {
                    !below.contains('/')
                };
                (is_folder || !below.is_empty())
                    && (listing.is_deep || is_near)
                    && (is_folder || !listing.task.has_failed())
            })
        };
        location.ancestors().any(tells)
    }

    pub fn expect_listing(&self, client: &Client, is_deep: bool) {
        let is_shallow = |asked: &AskedListing| !asked.is_deep;
        let deepens = is_deep
            && self
                .answers
                .lock()
                .listings
                .get(client.location.as_str())
                .is_some_and(is_shallow);
        if matches!(client.server, Server::Bucket(_))
            && (deepens || !self.will_list(&client.location, true))
        {
            self.list(client, is_deep, true);
        }
    }

    fn list(&self, client: &Client, is_deep: bool, was_expected: bool) -> Arc<Task<Arc<Listing>>> {
        let mut answers = self.answers.lock();
        let (url, client) = (client.location.to_string(), client.clone());
        if let Some(asked) = answers
            .listings
            .get(&url)
            .filter(|asked| asked.is_deep || !is_deep)
        {
            return asked.task.clone();
        }
        let task = Arc::new(Task::start(async move {
            let bucket = client.bucket("list a folder")?;
            let (files, folders) = bucket.list(client.location.key(), is_deep).await?;
            Ok(Arc::new(Listing::new(files, folders)))
        }));
        answers.listings.insert(
            url,
            AskedListing {
                task: task.clone(),
                is_deep,
                was_expected,
            },
        );
        task
    }

    /// Makes a listing of a web server's folder, by asking for the version of each of `files`.
    pub fn list_by_name(
        self: &Arc<Self>,
        client: &Client,
        cache: &Arc<BlockCache>,
        files: &[ListedFile],
    ) {
        let (mut answers, url) = (self.answers.lock(), client.location.to_string());
        let head = |ListedFile { name, wanted }: &ListedFile| {
            let (name, client) = (name.clone(), client.at(client.location.join(name)));
            let (wanted, cache, session) = (wanted.clone(), cache.clone(), Arc::downgrade(self));
            async move {
                let asked = if wanted.is_empty() {
                    0..1
                } else {
                    wanted.clone()
                };
                let head = client.head_with(asked).await.map_err(|mut failure| {
                    // A file that is missing from a copy may be one that has not arrived yet.
                    failure.message = format!("its index names the file '{name}', but {failure}");
                    Failure {
                        kind: ErrorKind::InvalidData,
                        ..failure
                    }
                });
                let (stamped, bytes) = head?;
                if let (Some(bytes), Some(session), false) =
                    (bytes, session.upgrade(), wanted.is_empty())
                {
                    let block = cache
                        .object(client, stamped.clone())
                        .supply(wanted.start, bytes.into());
                    session.held.lock().extend(block);
                }
                Ok((name, stamped))
            }
        };
        let heads = join_all(files.iter().map(head));
        let task = Arc::new(Task::start(async move {
            let files = heads.await.into_iter().collect::<Outcome<_>>()?;
            Ok(Arc::new(Listing::new(files, Vec::new())))
        }));
        answers.listings.insert(
            url,
            AskedListing {
                task,
                is_deep: true,
                was_expected: true,
            },
        );
    }

    /// What the listings of the folders above a location say of it, if anything.
    fn listed_above(&self, client: &Client, is_folder: bool) -> Option<Outcome<Found>> {
        for (above, below) in client.location.ancestors().skip(1) {
            let asked = self.answers.lock().listings.get(above).cloned();
            let Some(asked) = asked else { continue };
            let listing = match asked.task.wait_for_read(&client.location) {
                Ok(listing) => listing,
                Err(failure) if is_folder && asked.is_deep => return Some(Err(failure)),
                // If the listing was refused, an object may still be readable.
                Err(_) => continue,
            };
            match listing.find(below) {
                Finding::File(file) => return Some(Ok(Found::File(file.clone()))),
                Finding::Folder(folder) => return Some(Ok(Found::Folder(folder.clone()))),
                Finding::Absent => return Some(Err(Failure::not_found())),
                Finding::Deeper => {}
            }
        }
        None
    }

    pub fn folder(&self, client: &Client) -> Outcome<Arc<Folder>> {
        let has_own = self
            .answers
            .lock()
            .listings
            .contains_key(client.location.as_str());
        match (!has_own)
            .then(|| self.listed_above(client, true))
            .flatten()
        {
            Some(Ok(Found::Folder(folder))) => return Ok(folder),
            Some(Ok(Found::File(_))) => {
                return Err(Failure::new(ErrorKind::NotADirectory, "it is not a folder"));
            }
            Some(Err(failure)) => return Err(failure),
            None if !has_own && matches!(client.server, Server::Web(_)) => {
                return Err(super::listing::unlisted());
            }
            None => {}
        }
        match self
            .list(client, false, false)
            .wait_for_read(&client.location)?
            .find("")
        {
            Finding::Folder(folder) if !folder.is_empty() || client.location.key().is_empty() => {
                Ok(folder.clone())
            }
            _ => Err(Failure::not_found()),
        }
    }

    pub fn find(&self, client: &Client) -> Outcome<Found> {
        let (url, location) = (client.location.as_str(), &client.location);
        let (has_head, content, listing) = {
            let answers = self.answers.lock();
            let listing = answers.listings.get(url).map(|asked| asked.was_expected);
            (
                answers.heads.contains_key(url),
                answers.contents.get(url).cloned(),
                listing,
            )
        };
        let is_web = matches!(client.server, Server::Web(_));
        if (listing == Some(true) && (!has_head || is_web))
            || (location.key().is_empty() && !is_web)
        {
            return self.folder(client).map(Found::Folder);
        }
        if let Some(found) = (!has_head)
            .then(|| self.listed_above(client, false))
            .flatten()
        {
            return found;
        }
        if let Some(content) = content.filter(|_| !has_head) {
            return content
                .wait_for_read(location)
                .map(|(_, stamped)| Found::File(stamped));
        }
        let file = self.head(client).wait_for_read(location);
        // An empty object may only mark a folder. Where listing is forbidden, S3 also refuses what does not exist.
        let may_be_folder = match &file {
            Ok(file) => file.version.size() == 0,
            Err(failure) => matches!(
                failure.kind,
                ErrorKind::NotFound | ErrorKind::PermissionDenied
            ),
        };
        match (may_be_folder && !is_web).then(|| self.folder(client)) {
            Some(Ok(folder)) => Ok(Found::Folder(folder)),
            // The reply to a listing has a body, which tells a missing bucket and the kind of refusal.
            Some(Err(failure)) if file.as_ref().is_err_and(|own| own.kind == failure.kind) => {
                Err(failure)
            }
            _ => file.map(Found::File),
        }
    }
}
