//! Users' files as tables: from a `FileSpec` to parts that can be scanned and fetched from.
//!
//! A query asks the [`FileCache`] for its [`Dataset`]. The cache lists the paths, opens each file's
//! content (Parquet, or blocks of another format), unites the schemas and keeps the result for as
//! long as the stamps of the files and folders stay the same. Each [`DataFile`] then presents one
//! file's content in the table's columns and types.

mod blocks;
mod cache;
pub(crate) mod conform;
pub(crate) mod content;
mod data_file;
mod dataset;
mod fetch;
mod filter;
pub(crate) mod guard;
pub(crate) mod handle;
mod hive;
mod listing;
pub(crate) mod page_cache;
mod pruning;
mod scan;
pub(crate) mod selection;
mod source;
mod stamp;
mod threads;

pub use cache::FileCache;
pub use content::PageMapSource;
pub use data_file::DataFile;
pub use dataset::Dataset;
pub use stamp::Stamp;
