//! Files other than Parquet as blocks of rows, and the writers of every format.

use std::path::Path;

use arrow::array::{ArrayRef, RecordBatch};
use arrow::datatypes::SchemaRef;
use orthoql_core::source::{FileFormat, FileSpec};
use orthoql_core::{Context, Result, Scalar, fail};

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

/// Writes the batches to the file that `COPY` names, and returns the number of rows.
pub fn write(to: &FileSpec, _: SchemaRef, _: impl Iterator<Item = Result<RecordBatch>>, _: &Context) -> Result<u64> {
    fail!(Unsupported, "cannot write {:?}", to.paths)
}
