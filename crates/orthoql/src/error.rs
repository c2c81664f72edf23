//! The error that users see.

use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow::error::ArrowError;

use crate::ErrorKind;

/// The result of this library's calls.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a call failed. Its text names the cause, and underlines the place in the SQL if there is one.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(pub(crate) orthoql_core::Error);

impl Error {
    /// The sort of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind()
    }
}

/// As [`ArrowError::ExternalError`], from which the error can be downcast again.
impl From<Error> for ArrowError {
    fn from(error: Error) -> Self {
        ArrowError::ExternalError(Box::new(error))
    }
}

/// Runs engine code for the host. A fault of ours must not unwind into its program.
pub(crate) fn guarded<T>(work: impl FnOnce() -> orthoql_core::Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|panic| Err(orthoql_core::Error::from_panic(&*panic)))
        .map_err(Error)
}
