//! Bytes in a column of geometries that are no WKB, or are WKB of a kind that we lack.
//!
//! A program may want only the bytes, so they are read and passed on like any others, and fail where
//! they are used as a shape. By then nothing tells their file and row, so the statement remembers those.

use std::hash::{BuildHasher, RandomState};

use hashbrown::HashMap;
use orthoql_geometry::Malformed;
use parking_lot::Mutex;

use crate::context::Run;
use crate::{Error, error};

/// A query for shapes fails on one of the first, and a query for bytes must not fill the memory.
const MOST_REMEMBERED: usize = 10_000;

/// The error for each malformed value that a statement has read, by a hash of its bytes.
#[derive(Default)]
pub(crate) struct MalformedShapes(Mutex<HashMap<u64, Error>>, RandomState);

/// Has this thread's statement give `error` if it uses `bytes` as a shape.
#[cold]
pub(super) fn remember(bytes: &[u8], error: impl FnOnce() -> Error) {
    let Some(run) = Run::current() else {
        return;
    };
    let MalformedShapes(errors, hasher) = &run.malformed_shapes;
    let mut errors = errors.lock();
    if errors.len() < MOST_REMEMBERED {
        errors.entry(hasher.hash_one(bytes)).or_insert_with(error);
    }
}

/// The error for using `bytes` as a shape.
#[cold]
pub(super) fn refusal(bytes: &[u8], cause: Malformed) -> Error {
    let remembered = Run::current().and_then(|run| {
        let MalformedShapes(errors, hasher) = &run.malformed_shapes;
        errors.lock().get(&hasher.hash_one(bytes)).cloned()
    });
    remembered.unwrap_or_else(|| error!(Value, "a geometry has malformed WKB: {cause}"))
}
