//! OrthoQL's indexed tables in [DataFusion](datafusion).
//!
//! ```
//! use std::sync::Arc;
//!
//! use orthoql::Database;
//! use orthoql_datafusion::OrthoqlTable;
//! use orthoql_datafusion::datafusion::prelude::SessionContext;
//!
//! # #[tokio::main]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let db = Database::new();
//! db.execute(
//!     "CREATE TABLE points AS SELECT range AS id, range % 100 AS x, range // 100 AS y FROM range(10000);
//!      CREATE INDEX by_place ON points (x, y) INCLUDE (id)",
//! )?;
//! let ctx = SessionContext::new();
//! ctx.register_table("points", Arc::new(OrthoqlTable::named(&db, "points").await?))?;
//!
//! let sql = "SELECT id, rank() OVER (PARTITION BY x ORDER BY y) FROM points WHERE x < 2 AND y BETWEEN 5 AND 7";
//! assert_eq!(ctx.sql(sql).await?.count().await?, 6);
//! # Ok(())
//! # }
//! ```
//!
//! Queries are DataFusion's and mean what they mean there. Their filters become boxes through the
//! same code as in OrthoQL's own SQL, and its planner chooses between an index and a scan.

#![deny(missing_docs)]

mod exec;
mod filter;
#[doc(hidden)]
pub mod internal;
mod stream;
mod table;

/// The DataFusion that this crate is built for.
pub use datafusion;
pub use table::OrthoqlTable;
