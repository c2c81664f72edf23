//! Internal to OrthoQL: tables, their indexes and the files that hold both.

pub mod files;
pub mod formats;
pub mod index;
pub mod memory;
mod parquet;
pub mod part;
pub mod residual;
pub mod segment;
pub mod snapshot;
pub mod store;
