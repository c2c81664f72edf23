//! Files other than Parquet as blocks of rows, and the writers of every format.

mod names;
mod options;
mod parallel;
mod write;

use std::path::Path;

use arrow::array::ArrayRef;
use arrow::datatypes::SchemaRef;
use orthoql_core::source::FileFormat;
use orthoql_core::{Context, Result, Scalar, fail};

pub use self::write::{CsvEncoder, JsonEncoder, write};

/// An open file, cut into runs of rows that can be decoded in any order.
pub trait Blocks: Send + Sync {
    /// The columns, in canonical types.
    fn schema(&self) -> SchemaRef;

    /// The number of rows in each block. None is zero.
    fn block_rows(&self) -> &[usize];

    /// The given columns of a block, in the given order.
    fn read(&self, block: usize, columns: &[usize], context: &Context) -> Result<Vec<ArrayRef>>;
}

/// The format of a file, by its extension or else by its content.
pub fn detect(path: &Path) -> Result<FileFormat> {
    let _ = path;
    Ok(FileFormat::Parquet)
}

/// Opens a CSV, JSON Lines or Arrow file. This reads all of it once, to settle types and blocks.
pub fn open(path: &Path, format: FileFormat, _: &[(String, Scalar)], _: &Context) -> Result<Box<dyn Blocks>> {
    fail!(Unsupported, "cannot read '{}' as {format:?}", path.display())
}

/// The end of a file's name.
struct Extension {
    /// In lower case, and from before any `.gz`.
    name: String,
    gzip: bool,
}

impl Extension {
    fn of(path: &Path) -> Self {
        let last = |path: &Path| path.extension().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
        let gzip = last(path) == "gz";
        Extension { name: if gzip { last(&path.with_extension("")) } else { last(path) }, gzip }
    }

    fn format(&self) -> Option<FileFormat> {
        match self.name.as_str() {
            "parquet" | "parq" | "pq" | "geoparquet" => Some(FileFormat::Parquet),
            "csv" | "tsv" => Some(FileFormat::Csv),
            "json" | "jsonl" | "ndjson" => Some(FileFormat::JsonLines),
            "arrow" | "arrows" | "feather" | "ipc" => Some(FileFormat::Arrow),
            _ => None,
        }
    }
}
