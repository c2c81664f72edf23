//! Internal to OrthoQL: tables, their indexes and the files that hold both.

pub mod files;
pub mod formats;
mod parquet;
pub mod part;
