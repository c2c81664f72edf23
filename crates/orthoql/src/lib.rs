//! An embedded SQL engine that answers range queries on Parquet files and Arrow columns from
//! geometric indexes.
//!
//! ```
//! use std::sync::Arc;
//!
//! use orthoql::Database;
//! use orthoql::arrow::array::{ArrayRef, Int32Array, RecordBatch, StringArray};
//!
//! let staff = RecordBatch::try_from_iter([
//!     ("name", Arc::new(StringArray::from(vec!["Ada", "Bo", "Cy"])) as ArrayRef),
//!     ("born", Arc::new(Int32Array::from(vec![1981, 1984, 1990]))),
//!     ("salary", Arc::new(Int32Array::from(vec![3500, 5200, 3100]))),
//! ])?;
//! let db = Database::new();
//! db.register_batches("staff", [staff])?;
//! db.execute("CREATE INDEX by_pay ON staff (born, salary) INCLUDE (name)")?;
//!
//! let query = db.prepare("SELECT name FROM staff WHERE born < 1985 AND salary BETWEEN ? AND ?")?;
//! let mut found = 0;
//! for batch in query.query(&[3000.into(), 4000.into()])? {
//!     found += batch?.num_rows();
//! }
//! assert_eq!(found, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Everything is synchronous. A small query runs on the calling thread, and a large one also on the
//! database's own workers. The `tracing` spans are `parse`, `plan`, `execute` and `build`.

#![deny(rustdoc::private_intra_doc_links)]
#![deny(missing_docs)]

mod auto_index;
mod catalog;
mod commands;
mod compile;
mod control;
mod database;
mod error;
#[doc(hidden)]
pub mod internal;
mod plan_cache;
mod rows;
mod settings;
mod statement;
mod text_columns;
mod value;

/// The Arrow crate whose types this library takes and returns.
pub use arrow;
pub use control::Control;
pub use database::Database;
pub use error::{Error, Result};
pub use orthoql_core::ErrorKind;
pub use rows::Rows;
pub use statement::Statement;
pub use value::Value;
