//! Reading and writing Parquet files.
//!
//! Opening reads the footer alone. Each column chunk gets a [`directory`] of its pages when it is first
//! needed, so that readers go straight to the pages they want. Flat columns in the plain and dictionary
//! encodings, which is most data, are decoded by [`flat`]; everything else goes to the `parquet`
//! crate's Arrow reader through [`library`]. Both get their bytes from [`page`], which checks what the
//! file claims before anything is allocated for it. [`summary`] decides what statistics may skip.

mod ahead;
mod annotations;
mod buffers;
mod delta;
mod describe;
mod directory;
mod extents;
mod field_ids;
mod flat;
mod footer;
mod group;
mod header;
mod hybrid;
mod layout;
mod library;
mod mend;
mod page;
mod page_map;
mod plain;
mod sparse;
mod statistics;
mod summary;
mod thrift;
mod write;
mod writers;

use std::sync::{Arc, OnceLock};

use arrow::datatypes::{DataType, Field};
use orthoql_core::schema::TableSchema;
use orthoql_core::{Context, Error, Result, error, fail};
use orthoql_io::{Object, ObjectReader};
use parquet::basic::LogicalType;
use parquet::errors::ParquetError;
use parquet::file::metadata::ColumnChunkMetaData;

pub use self::ahead::{footer_bytes, likely_footer};
pub use self::describe::describe_footers;
use self::directory::{Directory, read_column_indexes};
use self::footer::Footer;
use self::group::RowGroup;
use self::layout::Layout;
use self::page_map::PageMap;
use self::statistics::Statistics;
use self::summary::ChunkSummarizer;
pub(crate) use self::write::write;
use self::writers::{Place, WriterFaults};
use crate::read::PageMapSource;
use crate::read::guard::guard;
use crate::read::page_cache::{CachedColumn, PageCache};
use crate::read::{FileReader, Group, Purpose, Size, StoredField, Summary};

/// Where most writers end a page, whichever comes first. Only a guess, until a chunk's pages are known.
const USUAL_PAGE_ROWS: f64 = 20_000.0;
const USUAL_PAGE_BYTES: f64 = 1_048_576.0;

/// What has been learnt of one leaf column in one row group.
#[derive(Default)]
struct Chunk {
    directory: OnceLock<Directory>,
    /// One for each of the directory's spans, or none, and where they come from.
    statistics: OnceLock<(Place, Vec<Statistics>)>,
}

pub(crate) struct ParquetFile {
    object: Arc<Object>,
    footer: Footer,
    faults: WriterFaults,
    layout: Layout,
    /// The footer's row groups that have rows.
    groups: Vec<usize>,
    starts: Vec<u64>,
    /// By group, then by leaf.
    chunks: Vec<Chunk>,
    cache: Arc<PageCache>,
    /// By leaf.
    cached_columns: Vec<CachedColumn>,
    /// Counted apart, because a fetch of many rows must still decode them.
    sparse_pages: CachedColumn,
    page_map: PageMap,
}

impl ParquetFile {
    pub fn open(object: Arc<Object>, cache: Arc<PageCache>) -> Result<ParquetFile> {
        let footer = footer::read(&object.reader())?;
        let metadata = &footer.metadata;
        let faults = WriterFaults::of(metadata.file_metadata().created_by().unwrap_or_default());
        let layout = Layout::new(object.path(), metadata.file_metadata())?;
        let (mut groups, mut starts) = (Vec::new(), vec![0u64]);
        for (index, group) in metadata
            .row_groups()
            .iter()
            .enumerate()
            .filter(|(_, group)| group.num_rows() > 0)
        {
            let end = starts[groups.len()].checked_add(group.num_rows() as u64);
            starts.push(end.ok_or_else(|| error!(Value, "it claims too many rows"))?);
            groups.push(index);
        }
        let chunks = (0..groups.len() * layout.leaves.len())
            .map(|_| Chunk::default())
            .collect();
        let cached_columns = layout
            .leaves
            .iter()
            .map(|_| CachedColumn::default())
            .collect();
        let page_map = PageMap::default();
        Ok(ParquetFile {
            object,
            footer,
            faults,
            layout,
            groups,
            starts,
            chunks,
            cache,
            cached_columns,
            sparse_pages: CachedColumn::default(),
            page_map,
        })
    }

    /// The value of a key in the footer's metadata.
    pub fn metadata_value(&self, key: &str) -> Option<&str> {
        let pairs = self.footer.metadata.file_metadata().key_value_metadata()?;
        pairs.iter().find(|pair| pair.key == key)?.value.as_deref()
    }

    /// A top-level column as the embedded Arrow schema has it, with its extension.
    pub fn embedded_field(&self, column: usize) -> Option<&Field> {
        self.layout.embedded.get(column).map(|field| &**field)
    }

    /// The annotation of a flat column.
    pub fn logical_type(&self, column: usize) -> Option<&LogicalType> {
        self.layout.leaves[self.layout.flat_leaf(column)?]
            .descriptor
            .logical_type_ref()
    }

    /// The chunk of a column's first leaf in each group.
    pub fn chunks_of(&self, column: usize) -> impl Iterator<Item = &ColumnChunkMetaData> {
        let leaf = self.layout.leaves_of(column).start;
        (0..self.groups.len()).map(move |group| self.chunk_metadata(group, leaf))
    }

    fn group_rows(&self, group: usize) -> usize {
        (self.starts[group + 1] - self.starts[group]) as usize
    }

    fn chunk_metadata(&self, group: usize, leaf: usize) -> &ColumnChunkMetaData {
        self.footer
            .metadata
            .row_group(self.groups[group])
            .column(leaf)
    }

    fn chunk(&self, group: usize, leaf: usize) -> &Chunk {
        &self.chunks[group * self.layout.leaves.len() + leaf]
    }

    /// Refuses a chunk that we cannot decode. The file's other chunks stay readable.
    fn check_supported(&self, group: usize, leaf: usize) -> Result<()> {
        let column = &self.layout.leaves[leaf];
        let path = column.descriptor.path();
        if let Some(cause) = &column.unsupported {
            fail!(
                Unsupported,
                "column {path} has a type that is not supported: {cause}"
            );
        }
        if let Some(cause) = self.footer.unsupported(self.groups[group], leaf) {
            fail!(Unsupported, "column {path} {cause}, which is not supported");
        }
        Ok(())
    }

    fn directory(&self, group: usize, leaf: usize, handle: &ObjectReader) -> Result<&Directory> {
        let known = &self.chunk(group, leaf).directory;
        if let Some(directory) = known.get() {
            return Ok(directory);
        }
        self.check_supported(group, leaf)?;
        let (chunk, rows) = (self.chunk_metadata(group, leaf), self.group_rows(group));
        // A remote file's offset index has been asked for already, and its page map may take a round.
        let is_map_of_use = !self.object.is_remote() || chunk.offset_index_offset().is_none();
        let found = match is_map_of_use
            .then(|| self.page_map.directory(self, group, leaf))
            .flatten()
        {
            Some(directory) => directory,
            None => match Directory::from_offset_index(handle, chunk, rows)? {
                Some(directory) => directory,
                None => Directory::from_headers(handle, chunk, rows)?.0,
            },
        };
        Ok(known.get_or_init(|| found))
    }

    /// The statistics of a flat column's pages: from the column index or, as older writers leave them, the headers.
    fn page_statistics(
        &self,
        group: usize,
        leaf: usize,
        handle: &ObjectReader,
    ) -> Result<&(Place, Vec<Statistics>)> {
        let Chunk {
            directory,
            statistics,
        } = self.chunk(group, leaf);
        if let Some(statistics) = statistics.get() {
            return Ok(statistics);
        }
        self.check_supported(group, leaf)?;
        let chunk = self.chunk_metadata(group, leaf);
        let index = read_column_indexes(handle, [chunk].into_iter())?
            .pop()
            .flatten();
        let (place, mut found) =
            match index.and_then(|bytes| Statistics::parse_column_index(&bytes)) {
                Some(found) => (Place::ColumnIndex, found),
                None => {
                    let (walked, mut found) =
                        Directory::from_headers(handle, chunk, self.group_rows(group))?;
                    if *directory.get_or_init(|| walked.clone()) != walked {
                        found.clear();
                    }
                    (Place::PageHeader, found)
                }
            };
        if found.len() != self.directory(group, leaf, handle)?.spans().len() {
            found.clear();
        }
        Ok(statistics.get_or_init(|| (place, found)))
    }
}

impl FileReader for ParquetFile {
    fn schema(&self) -> &TableSchema {
        &self.layout.schema
    }

    fn stored_fields(&self) -> Result<Vec<StoredField>> {
        field_ids::read(self.footer.metadata.file_metadata().schema_descr())
    }

    fn starts(&self) -> &[u64] {
        &self.starts
    }

    fn group(
        self: Arc<Self>,
        index: usize,
        columns: Vec<usize>,
        purpose: Purpose,
        context: &Context,
    ) -> Arc<dyn Group> {
        Arc::new(RowGroup::new(
            self,
            index,
            columns,
            purpose,
            context.clone(),
        ))
    }

    fn splits_groups(&self) -> bool {
        true
    }

    fn size(&self, group: usize, column: usize) -> Size {
        let mut size = Size::default();
        for leaf in self.layout.leaves_of(column) {
            let bytes = self.chunk_metadata(group, leaf).uncompressed_size() as f64;
            size.bytes += bytes;
            size.pages += match self.chunk(group, leaf).directory.get() {
                Some(directory) => {
                    (directory.spans().len() + usize::from(directory.dictionary().is_some())) as f64
                }
                None => (self.group_rows(group) as f64 / USUAL_PAGE_ROWS)
                    .max(bytes / USUAL_PAGE_BYTES)
                    .max(1.0),
            };
        }
        size
    }

    fn stored_bytes(&self, group: usize, column: usize) -> f64 {
        let chunks = self
            .layout
            .leaves_of(column)
            .map(|leaf| self.chunk_metadata(group, leaf));
        chunks.map(|chunk| chunk.compressed_size() as f64).sum()
    }

    fn expect_page_indexes(&self, columns: &[usize]) {
        self.object.expect(&self.page_index_ranges(columns));
    }

    fn cached_pages(&self, column: usize) -> u64 {
        self.cached_columns[self.layout.leaves_of(column)]
            .iter()
            .map(CachedColumn::pages)
            .sum()
    }

    fn text_bytes(&self, column: usize) -> Option<u64> {
        let leaf = self.layout.flat_leaf(column)?;
        let bytes = |group| {
            u64::try_from(
                self.chunk_metadata(group, leaf)
                    .unencoded_byte_array_data_bytes()?,
            )
            .ok()
        };
        (0..self.groups.len()).try_fold(0u64, |sum, group| sum.checked_add(bytes(group)?))
    }

    fn summaries(&self, column: usize, ty: &DataType) -> Option<Vec<Summary>> {
        let leaf = self.layout.flat_leaf(column)?;
        let (file, handle) = (self, &self.object.reader());
        if (0..self.groups.len()).any(|group| self.check_supported(group, leaf).is_err()) {
            return None;
        }
        // A footer is believed only if the column index agrees, also where it would rule its chunk out.
        let chunks = (0..self.groups.len()).map(|group| self.chunk_metadata(group, leaf));
        let indexes = read_column_indexes(handle, chunks).ok()?;
        let summary = |(group, index): (usize, &Option<Vec<u8>>)| {
            ChunkSummarizer {
                file,
                group,
                leaf,
                ty,
                handle,
            }
            .whole(index.as_deref())
        };
        Some(indexes.iter().enumerate().map(summary).collect())
    }

    fn page_map(&self, context: &Context) -> Result<Vec<u8>> {
        guard(self.object.path(), || page_map::write(self, context))
    }

    fn offer_page_map(&self, source: PageMapSource) {
        self.page_map.offer(source);
    }
}

/// The library's complaint about a file, for `guard` to put the file's name on.
#[cold]
fn refusal(error: ParquetError) -> Error {
    match error {
        ParquetError::NYI(what) => error!(Unsupported, "{what}"),
        ParquetError::General(what) | ParquetError::EOF(what) | ParquetError::ArrowError(what) => {
            error!(Value, "{what}")
        }
        other => error!(Value, "{other}"),
    }
}
