//! Parquet files.

use std::sync::Arc;

use orthoql_core::{Result, fail};

use crate::files::handle::Version;
use crate::files::page_cache::PageCache;

pub(crate) struct ParquetFile;

impl ParquetFile {
    pub fn open(_: Arc<Version>, _: Arc<PageCache>) -> Result<crate::files::blocks::BlockFile> {
        fail!(Unsupported, "cannot read Parquet")
    }
}
