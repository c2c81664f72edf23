//! Runs the examples of `docs/guides/bucket.md` on the tests' own S3 server.

#[path = "../../../../orthoql-slt/tests/slt/examples/page.rs"]
mod page;

use std::fs;
use std::path::Path;

use super::S3;

#[test]
fn the_guide_to_buckets_runs() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let mut guide = fs::read_to_string(root.join("docs/guides/bucket.md")).unwrap();
    let (s3, cache) = (S3::new(), tempfile::tempdir().unwrap());
    for (written, actual) in [
        ("'127.0.0.1:18333'", format!("'{}'", s3.proxy.address)),
        ("s3://test/", format!("{}/", s3.root)),
        ("'block-cache'", crate::harness::literal(cache.path())),
    ] {
        assert!(guide.contains(written), "the guide no longer has {written}");
        guide = guide.replace(written, &actual);
    }

    // A block that ran without the guide's secret would go to AWS itself, so one that serves every
    // bucket is made first. The guide's own has a longer scope, and takes its place.
    let db = s3.db().db;
    let (failures, requests) = s3
        .proxy
        .record(|| page::failures(&guide, &db, &["sql", "sql bucket"]));
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
    assert!(!requests.is_empty());
}
