//! Which credentials are used, and who is asked for them. A connector answers every request, so no socket is opened.

use std::path::Path;
use std::sync::{Arc, Mutex};

use orthoql_io::{IfSecretExists, Remote, RemoteStore, Store};

const METADATA_HOSTS: [&str; 2] = ["169.254.169.254", "metadata.google.internal"];
const OBJECTS: [(&str, &str); 3] = [
    ("s3", "s3://b/k"),
    ("gcs", "gs://b/k"),
    ("azure", "abfss://c@account.dfs.core.windows.net/k"),
];

/// Each request's URL, and its authorization or nothing.
type Requests = Vec<(String, String)>;

fn answer(request: &http::request::Parts) -> http::Result<http::Response<Vec<u8>>> {
    let (uri, reply) = (request.uri.to_string(), http::Response::builder());
    let body = match request.uri.path() {
        "/latest/meta-data/iam/security-credentials/role" => {
            r#"{"AccessKeyId":"ROLE","SecretAccessKey":"s","Token":"t","Expiration":"2100-01-01T00:00:00Z"}"#
        }
        path if path.starts_with("/latest") => "role",
        path if path.starts_with("/computeMetadata") => {
            r#"{"access_token":"ROLE","expires_in":3600}"#
        }
        path if path.starts_with("/metadata") => {
            r#"{"access_token":"ROLE","expires_on":"4102444800"}"#
        }
        "/redirect" => {
            return reply
                .status(302)
                .header("location", "http://169.254.169.254/latest")
                .body(Vec::new());
        }
        _ if uri.contains("far.s3.us-east-1") => {
            return reply
                .status(301)
                .header("x-amz-bucket-region", "eu-west-3")
                .body(Vec::new());
        }
        _ => "content",
    };
    let reply = reply
        .header("etag", "\"1\"")
        .header("last-modified", "Tue, 01 Jan 2002 00:00:00 GMT");
    reply.header("content-length", body.len()).body(body.into())
}

fn get(
    url: &str,
    secret: &[(&str, &str)],
    variables: &[(&str, &str)],
) -> (Result<Vec<u8>, String>, Requests) {
    let owned = |pairs: &[(&str, &str)]| -> Vec<_> {
        pairs
            .iter()
            .map(|(name, value)| (name.to_string(), value.to_string()))
            .collect()
    };
    let requests = Arc::new(Mutex::new(Vec::new()));
    let recorded = requests.clone();
    let connector = move |request: &http::request::Parts| {
        let authorization = request
            .headers
            .get("authorization")
            .map_or("", |value| value.to_str().unwrap());
        recorded
            .lock()
            .unwrap()
            .push((request.uri.to_string(), authorization.to_owned()));
        answer(request).unwrap()
    };
    let store =
        RemoteStore::with_connector(Arc::new(connector), owned(variables).into_iter().collect());
    if !secret.is_empty() {
        store
            .create_secret(None, &owned(secret), IfSecretExists::Fail)
            .unwrap();
    }
    let content = store
        .get(Path::new(url))
        .map(|(bytes, _)| bytes)
        .map_err(|error| error.to_string());
    (content, requests.lock().unwrap().clone())
}

/// The one request that reading an object takes.
#[track_caller]
fn only_request(
    url: &str,
    secret: &[(&str, &str)],
    variables: &[(&str, &str)],
) -> (String, String) {
    let (content, requests) = get(url, secret, variables);
    assert_eq!(content.as_deref(), Ok(&b"content"[..]));
    let [request] = requests.try_into().unwrap();
    request
}

fn asks_metadata((url, _): &(String, String)) -> bool {
    METADATA_HOSTS.iter().any(|host| url.contains(host))
}

#[test]
fn without_keys_a_request_is_unsigned_and_nobody_is_asked_for_any() {
    let container = [("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "/keys")];
    for (ty, url) in OBJECTS {
        for secret in [
            &[][..],
            &[("type", ty)],
            &[("type", ty), ("provider", "config")],
        ] {
            let request = only_request(url, secret, &container);
            assert!(
                !asks_metadata(&request) && request.1.is_empty(),
                "{request:?}"
            );
        }
    }
}

#[test]
fn only_the_credential_chain_asks_the_metadata_service() {
    for (ty, url) in OBJECTS {
        let (content, requests) = get(url, &[("type", ty), ("provider", "credential_chain")], &[]);
        assert_eq!(content.as_deref(), Ok(&b"content"[..]));
        assert!(
            asks_metadata(&requests[0]) && requests.last().unwrap().1.contains("ROLE"),
            "{requests:?}"
        );
    }
    for url in [
        "http://169.254.169.254/latest",
        "http://2852039166/latest",
        "http://web.invalid/redirect",
    ] {
        let (content, requests) = get(url, &[], &[]);
        assert!(
            content.unwrap_err().contains("credential_chain")
                && !requests.iter().any(asks_metadata)
        );
    }
}

#[test]
fn a_secret_comes_before_the_variables_and_those_before_the_profile() {
    let home = tempfile::tempdir().unwrap();
    std::fs::create_dir(home.path().join(".aws")).unwrap();
    let keys = |name: &str| {
        format!("[{name}]\naws_access_key_id = of-{name}\naws_secret_access_key = s\n")
    };
    std::fs::write(
        home.path().join(".aws/credentials"),
        keys("work") + &keys("default"),
    )
    .unwrap();
    std::fs::write(
        home.path().join(".aws/config"),
        "[profile work]\nregion = eu-north-1\n",
    )
    .unwrap();
    let variables = [
        ("HOME", home.path().to_str().unwrap()),
        ("AWS_PROFILE", "work"),
        ("AWS_ACCESS_KEY_ID", "of-variable"),
        ("AWS_SECRET_ACCESS_KEY", "s"),
    ];
    let signature = |secret: &[(&str, &str)], count: usize| {
        only_request("s3://b/k", secret, &variables[..count]).1
    };
    assert!(signature(&[], 1).contains("of-default"));
    assert!(signature(&[], 2).contains("of-work") && signature(&[], 2).contains("eu-north-1"));
    assert!(signature(&[], 4).contains("of-variable"));
    assert!(
        signature(&[("type", "s3"), ("provider", "credential_chain")], 4).contains("of-variable")
    );
    assert!(
        signature(
            &[("type", "s3"), ("key_id", "of-secret"), ("secret", "s")],
            4
        )
        .contains("of-secret")
    );
    assert_eq!(
        signature(&[("type", "s3"), ("endpoint", "other.invalid")], 4),
        ""
    );
    assert!(
        get("s3://b/k", &[], &variables[1..2])
            .0
            .unwrap_err()
            .contains("no AWS profile")
    );
}

#[test]
fn each_cloud_is_addressed_and_signed_in_its_own_way() {
    let azure = [
        ("type", "azure"),
        ("connection_string", "AccountName=a;AccountKey=a2V5"),
    ];
    let hmac = [("type", "gcs"), ("key_id", "k"), ("secret", "s")];
    let virtual_host = [
        ("type", "s3"),
        ("endpoint", "store.invalid"),
        ("url_style", "vhost"),
    ];
    for (url, secret, address, authorization) in [
        (
            "az://c/k",
            &azure[..],
            "https://a.blob.core.windows.net/c/k",
            "SharedKey a:",
        ),
        (
            "gs://b/k",
            &hmac,
            "https://storage.googleapis.com/b/k",
            "AWS4-HMAC-SHA256",
        ),
        (
            "gs://b/k",
            &[("type", "gcs"), ("bearer_token", "t")],
            "https://storage.googleapis.com/b/k",
            "Bearer t",
        ),
        ("s3://b/k", &virtual_host, "https://b.store.invalid/k", ""),
        (
            "s3://b.c/k",
            &[],
            "https://s3.us-east-1.amazonaws.com/b.c/k",
            "",
        ),
    ] {
        let request = only_request(url, secret, &[]);
        assert!(
            request.0 == address && request.1.starts_with(authorization),
            "{request:?}"
        );
    }
    let (content, requests) = get("s3://far/k", &[], &[]);
    assert!(content.is_ok() && requests[1].0 == "https://far.s3.eu-west-3.amazonaws.com/k");
}

#[test]
fn the_keys_of_one_azure_account_do_not_go_to_another() {
    for key in ["AccountKey=a2V5", "SharedAccessSignature=sig=private"] {
        let connection = format!("AccountName=mine;{key}");
        let secret = [("type", "azure"), ("connection_string", &*connection)];
        let request_to = |account: &str| {
            let url = format!("abfss://c@{account}.dfs.core.windows.net/k");
            only_request(&url, &secret, &[])
        };
        let unsigned = |account: &str| {
            let url = format!("https://{account}.blob.core.windows.net/c/k");
            (url, String::new())
        };
        assert_ne!(request_to("mine"), unsigned("mine"));
        assert_eq!(request_to("other"), unsigned("other"));
    }
}
