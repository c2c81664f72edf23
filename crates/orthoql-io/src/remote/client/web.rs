//! The requests to a plain web server.
//!
//! `object_store` has a client for these too, but it is made for WebDAV. It cannot keep a query string apart from the
//! path, follow a redirect without the credentials, or read from a server that ignores `Range`.

use std::collections::HashMap;
use std::io::ErrorKind;
use std::ops::Range;
use std::time::Duration;

use base64::Engine;
use bytes::Bytes;
use http::header::{self, HeaderMap, HeaderName};
use http::{Method, StatusCode};
use object_store::client::{HttpRequestBody, HttpResponse};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use tokio::sync::OnceCell;
use url::Url;
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use super::transport::content_length;
use super::{Stamped, Transport};
use crate::remote::failure::{Failure, Outcome};
use crate::remote::location::Location;
use crate::remote::network::Network;
use crate::version::Version;

const MOST_REDIRECTS: usize = 10;

/// The largest file that is read from a server that sends only whole files. It is held in memory.
const MOST_WHOLE_BYTES: u64 = 256 << 20;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~')
    .remove(b'/');

/// The parameters with which S3, Google, CloudFront and Azure sign a URL. They do not change which file it names.
const SIGNING: &str = "awsaccesskeyid googleaccessid signature expires policy key-pair-id \
    sig se st sp sv sr ss srt spr sip si sdd skoid sktid skt ske sks skv";

/// The addresses that statements have written, by the paths that stand for them.
#[derive(Default)]
pub(in crate::remote) struct Addresses(HashMap<String, Url>);

impl Addresses {
    /// The path is the address without its user and its query, and with its escapes resolved. If the query may tell
    /// one file from another, a hash of it stands where the user would.
    pub fn conceal(&mut self, text: &str) -> String {
        let url = Url::parse(text)
            .ok()
            .filter(|_| !self.0.contains_key(text.trim_end_matches('/')));
        let Some(url) = url else {
            return orthoql_core::redact::hide_in_urls(text).into_owned();
        };
        let is_signing = |name: &str| {
            name.starts_with("x-amz-")
                || name.starts_with("x-goog-")
                || SIGNING.split(' ').any(|known| known == name)
        };
        let telling = url
            .query_pairs()
            .filter(|(name, _)| !is_signing(&name.to_lowercase()));
        let telling: String = telling
            .map(|(name, value)| format!("{name:?}={value:?}"))
            .collect();
        let tag = match &*telling {
            "" if is_tag(url.username()) => format!("{}@", url.username()),
            "" => String::new(),
            _ => format!("{TAG}{:016x}@", xxh3_64(telling.as_bytes())),
        };
        let host = &url[url::Position::BeforeHost..url::Position::AfterPort];
        let decoded = percent_decode_str(url.path()).decode_utf8();
        let path = format!(
            "{}://{tag}{host}{}",
            url.scheme(),
            decoded.unwrap_or(url.path().into())
        );
        if path != text {
            self.0.insert(path.trim_end_matches('/').to_owned(), url);
        }
        path
    }

    /// A folder's user and query serve for the files below it.
    pub fn reveal(&self, location: &Location) -> Outcome<Url> {
        let written = location
            .ancestors()
            .find_map(|(above, below)| Some((self.0.get(above)?.clone(), below)));
        let (mut url, below) = match written {
            Some(written) => written,
            None => {
                let host = location.authority().rsplit('@').next().unwrap_or_default();
                (
                    Url::parse(&format!("{}://{host}", location.scheme())).map_err(invalid)?,
                    location.key(),
                )
            }
        };
        if !below.is_empty() {
            let path = format!(
                "{}/{}",
                url.path().trim_end_matches('/'),
                utf8_percent_encode(below, ESCAPED)
            );
            url.set_path(&path);
        }
        Ok(url)
    }
}

const TAG: &str = "query-";

fn is_tag(user: &str) -> bool {
    user.strip_prefix(TAG).is_some_and(|hash| hash.len() == 16)
}

fn invalid(cause: impl std::fmt::Display) -> Failure {
    Failure::new(
        ErrorKind::InvalidInput,
        format!("the URL is not valid: {cause}"),
    )
}

pub(super) fn cut_short() -> Failure {
    Failure::passing(
        ErrorKind::ConnectionAborted,
        "the server's reply was cut short",
    )
}

pub(in crate::remote) struct WebServer {
    pub transport: Transport,
    pub addresses: std::sync::Arc<parking_lot::RwLock<Addresses>>,
    pub bearer_token: Option<String>,
}

/// What one request tells of a file.
struct Sighting {
    stamped: Stamped,
    bytes: Option<Bytes>,
    /// Whether the version is a time that another write could still share.
    is_fresh: bool,
}

impl WebServer {
    /// The file's version. The bytes of `wanted` come with it, if the server sends them.
    pub async fn head(
        &self,
        location: &Location,
        wanted: Range<u64>,
    ) -> Outcome<(Stamped, Option<Bytes>)> {
        let _turn = Network::get()?.in_flight.acquire().await;
        let first = self.look_at(location, &wanted).await?;
        if !first.is_fresh {
            return Ok((first.stamped, first.bytes));
        }
        // The time has whole seconds, so it vouches for the bytes only once its second is over.
        tokio::time::sleep(Duration::from_secs(1)).await;
        let second = self.look_at(location, &wanted).await?;
        Ok(match second.is_fresh {
            true => (Stamped::unversioned(second.stamped.version.size()), None),
            false => (second.stamped, second.bytes),
        })
    }

    /// It asks for a range and not by `HEAD`, because a signed URL is signed for `GET` alone.
    async fn look_at(&self, location: &Location, wanted: &Range<u64>) -> Outcome<Sighting> {
        let asked = format!("bytes={}-{}", wanted.start, wanted.end - 1);
        let reply = match self.get(location, &[(header::RANGE, &asked)]).await {
            // The file ends before the range.
            Err(failure) if failure.kind == ErrorKind::UnexpectedEof => {
                self.get(location, &[]).await?
            }
            reply => reply?,
        };
        let headers = reply.headers().clone();
        let (size, bytes) = match (reply.status(), content_length(&headers)) {
            (StatusCode::PARTIAL_CONTENT, _) => {
                // A connection is used again only if its reply was read to the end.
                let length = wanted.end - wanted.start;
                let bytes = self.transport.body(reply, length).await?;
                let (sent, size) = content_range(&headers)?;
                (
                    size,
                    (sent == *wanted && bytes.len() as u64 == length).then_some(bytes),
                )
            }
            (_, Some(size)) => (size, None),
            (_, None) => (self.whole(reply).await?.0.len() as u64, None),
        };
        let stamped = stamp(&headers, size);
        let modified = time(&headers, header::LAST_MODIFIED);
        let is_fresh = stamped.etag.is_none()
            && modified.is_some()
            && modified == time(&headers, header::DATE);
        Ok(Sighting {
            stamped,
            bytes,
            is_fresh,
        })
    }

    pub async fn content(&self, location: &Location) -> Outcome<(Bytes, Stamped)> {
        let _turn = Network::get()?.in_flight.acquire().await;
        self.whole(self.get(location, &[]).await?).await
    }

    pub async fn range(
        &self,
        location: &Location,
        range: Range<u64>,
        etag: Option<&str>,
        whole: &OnceCell<(Bytes, Stamped)>,
    ) -> Outcome<(Bytes, Stamped)> {
        let part = |(bytes, stamped): &(Bytes, Stamped)| {
            let within = |offset: u64| offset.min(bytes.len() as u64) as usize;
            (
                bytes.slice(within(range.start)..within(range.end)),
                stamped.clone(),
            )
        };
        if let Some(whole) = whole.get() {
            return Ok(part(whole));
        }
        let _turn = Network::get()?.in_flight.acquire().await;
        let asked = format!("bytes={}-{}", range.start, range.end - 1);
        let mut headers = vec![(header::RANGE, asked.as_str())];
        headers.extend(etag.map(|etag| (header::IF_MATCH, etag)));
        let reply = self.get(location, &headers).await?;
        if reply.status() != StatusCode::PARTIAL_CONTENT {
            return whole.get_or_try_init(|| self.whole(reply)).await.map(part);
        }
        let (sent, size) = content_range(reply.headers())?;
        if sent != (range.start..range.end.min(size)) {
            return Err(Failure::new(
                ErrorKind::InvalidData,
                "the server sent another range than it was asked for",
            ));
        }
        let stamped = stamp(reply.headers(), size);
        match self.transport.body(reply, sent.end - sent.start).await? {
            bytes if bytes.len() as u64 == sent.end - sent.start => Ok((bytes, stamped)),
            _ => Err(cut_short()),
        }
    }

    async fn whole(&self, reply: HttpResponse) -> Outcome<(Bytes, Stamped)> {
        let headers = reply.headers().clone();
        match self.transport.body(reply, MOST_WHOLE_BYTES).await {
            Ok(bytes) => {
                let stamped = stamp(&headers, bytes.len() as u64);
                Ok((bytes, stamped))
            }
            Err(failure) if failure.kind == ErrorKind::FileTooLarge => Err(Failure::new(
                ErrorKind::Unsupported,
                "the server ignores Range headers, and the file is larger than the 256 MiB that are read whole; \
                 download it, or use a server that sends ranges",
            )),
            Err(failure) => Err(failure),
        }
    }

    /// A successful reply, after any redirects.
    async fn get(
        &self,
        location: &Location,
        headers: &[(HeaderName, &str)],
    ) -> Outcome<HttpResponse> {
        let mut url = self.addresses.read().reveal(location)?;
        let (origin, authorization) = (url.origin(), self.authorization(&url));
        for _ in 0..MOST_REDIRECTS {
            let _ = (url.set_username(""), url.set_password(None));
            url.set_fragment(None);
            let mut request = http::Request::builder()
                .method(Method::GET)
                .uri(url.as_str());
            let authorization = authorization.as_deref().filter(|_| url.origin() == origin);
            let authorization = authorization.map(|value| (header::AUTHORIZATION, value));
            for (name, value) in headers.iter().chain(&authorization) {
                request = request.header(name, *value);
            }
            let request = request.header(header::ACCEPT_ENCODING, "identity");
            let reply = self
                .transport
                .send(request.body(HttpRequestBody::empty()).map_err(invalid)?)
                .await?;
            let text = |name| {
                reply
                    .headers()
                    .get(name)
                    .and_then(|value| value.to_str().ok())
            };
            match text(header::LOCATION).filter(|_| reply.status().is_redirection()) {
                Some(target) => url = redirected(&url, target)?,
                None if !reply.status().is_success() => {
                    return Err(self.transport.refusal(reply).await);
                }
                None if url.path().ends_with('/')
                    && text(header::CONTENT_TYPE).is_some_and(|ty| ty.contains("html")) =>
                {
                    return Err(super::super::listing::unlisted());
                }
                None => return Ok(reply),
            }
        }
        Err(Failure::new(
            ErrorKind::Other,
            format!("the server redirects more than {MOST_REDIRECTS} times"),
        ))
    }

    fn authorization(&self, url: &Url) -> Option<String> {
        if url.username().is_empty() || is_tag(url.username()) {
            return self
                .bearer_token
                .as_ref()
                .map(|token| format!("Bearer {token}"));
        }
        let pair = format!("{}:{}", url.username(), url.password().unwrap_or_default());
        let pair: Vec<u8> = percent_decode_str(&pair).collect();
        Some(format!(
            "Basic {}",
            base64::engine::general_purpose::STANDARD.encode(pair)
        ))
    }
}

fn redirected(from: &Url, target: &str) -> Outcome<Url> {
    let to = from.join(target).map_err(invalid)?;
    if to.scheme() != "https" && to.scheme() != from.scheme() {
        let message = format!(
            "the server redirects from {} to {}",
            from.scheme(),
            to.scheme()
        );
        return Err(Failure::new(ErrorKind::Other, message));
    }
    Ok(to)
}

/// The range that a reply holds, and the size of the whole file.
fn content_range(headers: &HeaderMap) -> Outcome<(Range<u64>, u64)> {
    let parse = || {
        let text = headers.get(header::CONTENT_RANGE)?.to_str().ok()?;
        let (range, size) = text.trim().strip_prefix("bytes ")?.split_once('/')?;
        let (first, last) = range.split_once('-')?;
        let range = first.parse().ok()?..last.parse::<u64>().ok()?.checked_add(1)?;
        Some((range, size.parse().ok()?)).filter(|(range, _)| !range.is_empty())
    };
    parse().ok_or_else(|| {
        Failure::new(
            ErrorKind::InvalidData,
            "the server's Content-Range header is not valid",
        )
    })
}

/// In seconds since 1970.
fn time(headers: &HeaderMap, name: HeaderName) -> Option<u64> {
    let time = chrono::DateTime::parse_from_rfc2822(headers.get(name)?.to_str().ok()?).ok()?;
    time.timestamp().try_into().ok()
}

/// A weak ETag does not promise the same bytes, so it counts only together with the time of the last change.
fn stamp(headers: &HeaderMap, size: u64) -> Stamped {
    let etag = headers
        .get(header::ETAG)
        .and_then(|value| value.to_str().ok());
    match (etag, time(headers, header::LAST_MODIFIED)) {
        (Some(etag), modified) if !etag.starts_with("W/") => {
            let mut stamped = Stamped::of_etag(size, Some(etag), modified.unwrap_or(0));
            // A server that leaves out the quotes would not know its tag with them.
            stamped.etag.take_if(|_| !etag.starts_with('"'));
            stamped
        }
        (weak, Some(modified)) => Stamped {
            version: Version::remote(
                size,
                xxh3_128(format!("{modified} {weak:?}").as_bytes()),
                modified,
            ),
            etag: None,
        },
        (_, None) => Stamped::unversioned(size),
    }
}
