//! One row group being read, and the choice of a reader for each column.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use orthoql_core::{Context, Result};
use orthoql_io::ObjectReader;
use parquet::file::metadata::ColumnChunkMetaData;

use super::ParquetFile;
use super::directory::Directory;
use super::flat::FlatReader;
use super::library::LibraryReader;
use super::summary::ChunkSummarizer;
use crate::read::guard::guard;
use crate::read::page_cache::CachedColumn;
use crate::read::selection::Selection;
use crate::read::{ColumnReader, Group, Purpose, Summary};

/// How far a cached page has been decoded.
#[derive(Clone, Copy)]
pub(super) enum Form {
    Decompressed,
    Array,
    /// Ready for reading single rows.
    Sparse,
}

pub(super) struct RowGroup {
    pub file: Arc<ParquetFile>,
    pub index: usize,
    /// By slot.
    pub columns: Vec<usize>,
    pub dictionaries: Vec<OnceLock<Result<ArrayRef>>>,
    pub handle: ObjectReader,
    pub context: Context,
    purpose: Purpose,
}

impl RowGroup {
    pub fn new(
        file: Arc<ParquetFile>,
        index: usize,
        columns: Vec<usize>,
        purpose: Purpose,
        context: Context,
    ) -> Self {
        let (handle, dictionaries) = (file.object.reader(), vec![OnceLock::new(); columns.len()]);
        RowGroup {
            file,
            index,
            columns,
            dictionaries,
            handle,
            context,
            purpose,
        }
    }

    pub fn is_scan(&self) -> bool {
        self.purpose == Purpose::Scan
    }

    pub fn chunk(&self, leaf: usize) -> &ColumnChunkMetaData {
        self.file.chunk_metadata(self.index, leaf)
    }

    pub fn directory(&self, leaf: usize) -> Result<&Directory> {
        self.file.directory(self.index, leaf, &self.handle)
    }

    /// Whether to take a few rows out of the page at `offset` without decoding it. While the cache is small, whole
    /// pages are better, since later rows of them then need no read at all.
    pub fn reads_sparsely(&self, leaf: usize, offset: u64) -> bool {
        let (column, key) = self.cache_key(leaf, offset, Form::Array);
        !self.is_scan()
            && !self.file.object.is_remote()
            && self.file.cache.is_choosy_about(column, key)
    }

    fn cache_key(&self, leaf: usize, offset: u64, form: Form) -> (&CachedColumn, u64) {
        let column = match form {
            Form::Sparse => &self.file.sparse_pages,
            Form::Decompressed | Form::Array => &self.file.cached_columns[leaf],
        };
        (column, offset * 3 + form as u64)
    }

    /// The page at `offset`: for a fetch through the cache. `decode` gives it, and the memory that it takes.
    pub fn cached<T: Clone + Send + 'static>(
        &self,
        leaf: usize,
        offset: u64,
        form: Form,
        decode: impl FnOnce() -> Result<(T, usize)>,
    ) -> Result<T> {
        if self.is_scan() {
            return Ok(decode()?.0);
        }
        let (cache, (column, key)) = (&self.file.cache, self.cache_key(leaf, offset, form));
        if let Some(page) = cache.get(column, key) {
            return Ok(page);
        }
        let (page, bytes) = decode()?;
        cache.insert(column, key, page.clone(), bytes);
        Ok(page)
    }
}

impl Group for RowGroup {
    fn reader(self: Arc<Self>, slot: usize) -> Box<dyn ColumnReader> {
        let (flat, library) = (
            FlatReader::new(&self, slot),
            LibraryReader::new(self.clone(), self.columns[slot]),
        );
        Box::new(ChunkReader {
            group: self,
            flat,
            library,
        })
    }

    fn plan(&self, rows: &[Range<usize>]) {
        self.handle
            .plan(&self.file.ranges_for(self.index, &self.columns, rows));
    }

    fn begin(&self) {
        self.handle.begin();
    }

    fn has_page_index(&self, slot: usize) -> bool {
        self.file
            .has_page_indexes(self.index, &self.columns[slot..=slot])
    }

    /// A page that a boundary cuts is decoded twice, so boundaries follow the pages of the largest leaf.
    fn boundary(&self, row: usize) -> Result<usize> {
        let leaves = self
            .columns
            .iter()
            .flat_map(|&column| self.file.layout.leaves_of(column));
        let Some(largest) = leaves.max_by_key(|&leaf| self.chunk(leaf).uncompressed_size()) else {
            return Ok(row);
        };
        let directory = guard(self.handle.path(), || self.directory(largest))?;
        Ok(directory.rows_of(directory.find(row)).start)
    }

    fn page_summaries(&self, slot: usize, ty: &DataType) -> Result<Vec<(usize, Summary)>> {
        let Some(leaf) = self.file.layout.flat_leaf(self.columns[slot]) else {
            return Ok(Vec::new());
        };
        let (file, group, handle) = (&*self.file, self.index, &self.handle);
        guard(handle.path(), || {
            ChunkSummarizer {
                file,
                group,
                leaf,
                ty,
                handle,
            }
            .pages()
        })
    }
}

/// Reads by the flat reader for as long as that can.
struct ChunkReader {
    group: Arc<RowGroup>,
    flat: Option<FlatReader>,
    library: LibraryReader,
}

impl ChunkReader {
    fn by_flat<T>(
        &mut self,
        read: impl FnOnce(&mut FlatReader) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        self.flat.as_mut().map_or(Ok(None), |flat| {
            guard(self.group.handle.path(), || read(flat))
        })
    }
}

impl ColumnReader for ChunkReader {
    fn read(&mut self, selection: &Selection) -> Result<ArrayRef> {
        if let Some(array) = self.by_flat(|flat| flat.read(selection))? {
            return Ok(array);
        }
        self.flat = None;
        guard(self.group.handle.path(), || self.library.read(selection))
    }

    fn page_end(&mut self, row: usize) -> Result<Option<usize>> {
        self.by_flat(|flat| flat.page_end(row).map(Some))
    }

    fn dictionary(&mut self, most: usize) -> Result<Option<ArrayRef>> {
        self.by_flat(|flat| flat.dictionary(most))
    }

    fn is_all_codes(&self) -> bool {
        self.flat.as_ref().is_some_and(FlatReader::is_all_codes)
    }

    fn codes(&mut self, selection: &Selection) -> Result<Option<ArrayRef>> {
        self.by_flat(|flat| flat.codes(selection))
    }
}
