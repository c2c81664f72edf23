//! Internal to OrthoQL: the reader and the writer of each file format. It knows single files, and
//! nothing of datasets or indexes.
//!
//! [`open()`] gives a [`read::FileReader`], which is all that a scan sees of a format. [`write()`] is `COPY`.

mod arrow;
pub mod avro;
mod blocks;
pub mod compression;
mod copy;
mod csv;
mod extension;
mod geo;
mod geoparquet;
mod identify;
mod json;
mod names;
mod open;
mod options;
mod parquet;
mod partitioned;
pub mod read;
mod text;
mod write_job;

pub use self::parquet::describe_footers;
pub use blocks::Blocks;
pub use copy::write;
pub use csv::CsvEncoder;
pub use identify::{format_by_name, is_parquet};
pub use json::JsonEncoder;
pub use open::{detect, open, open_blocks};
pub use parquet::{footer_bytes, likely_footer};
pub use partitioned::write_partitioned;
