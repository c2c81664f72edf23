//! How a statement names files to read or write.

use crate::Scalar;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FileFormat {
    Parquet,
    Csv,
    JsonLines,
    Arrow,
}

/// `'trips.parquet'`, `'folder'`, `'part-*.csv'`, `read_csv('a.csv', delim = ';')`, or the target of `COPY`.
#[derive(Clone, Debug, PartialEq)]
pub struct FileSpec {
    /// Files, folders or globs, as written.
    pub paths: Vec<String>,
    /// `None` leaves it to the files' names and content.
    pub format: Option<FileFormat>,
    /// By lower-case name. The format's reader or writer refuses those that it does not know.
    pub options: Vec<(String, Scalar)>,
}

impl FileSpec {
    pub fn path(path: impl Into<String>) -> Self {
        FileSpec { paths: vec![path.into()], format: None, options: Vec::new() }
    }
}
