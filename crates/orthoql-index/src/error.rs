//! What can go wrong with a tree.

use crate::Kind;

/// Stored bytes fail their checksum or make no sense. Holds what was found wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the index is damaged: {0}")]
pub struct Damaged(pub &'static str);

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BuildError {
    #[error("the build was stopped")]
    Stopped,
    #[error("a {} takes {} to {} keys, not {keys}", kind.name(), kind.key_counts().start(), kind.key_counts().end())]
    KeyCount { kind: Kind, keys: usize },
    #[error("a tree holds at most {most} rows, not {0}", most = crate::MAX_ROWS)]
    TooManyRows(usize),
    #[error("the key columns differ in length")]
    UnevenKeys,
    #[error("could not allocate {0} bytes for the index")]
    OutOfMemory(usize),
}
