//! Reads a flat column whose pages are plain or hold dictionary codes.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef, AsArray, UInt32Array};
use arrow::buffer::{BooleanBuffer, NullBuffer, ScalarBuffer};
use arrow::compute::take;
use orthoql_core::context::format_bytes;
use orthoql_core::{Result, error, fail};
use parquet::basic::Encoding;

use super::buffers::Scratch;
use super::directory::Directory;
use super::group::{Form, RowGroup};
use super::header::Kind;
use super::hybrid;
use super::page::Page;
use super::plain::{Plain, spread};
use super::sparse::{self, Picked, SparsePage};
use crate::read::selection::{Selection, join};

/// A page is decoded whole, and a few bytes can stand for any number of rows. Longer pages are left to
/// the library, which works in batches.
const MOST_PAGE_ROWS: usize = 1 << 22;

/// A few bytes of codes can also stand for any amount of text. Past this, a scan tries fewer rows.
const MOST_SCANNED_BYTES: usize = 32 << 20;

/// A data page, with one element for each row.
#[derive(Clone)]
enum Decoded {
    /// In the storage type.
    Values(ArrayRef),
    /// Each lies within the dictionary.
    Codes(ArrayRef),
}

pub(super) struct FlatReader {
    group: Arc<RowGroup>,
    slot: usize,
    leaf: usize,
    /// The decoded spans that the current window touches, in order.
    held: Vec<(usize, Decoded)>,
}

impl FlatReader {
    /// `None` unless the column's type suits, and the footer lists no other encoding.
    pub fn new(group: &Arc<RowGroup>, slot: usize) -> Option<FlatReader> {
        let layout = &group.file.layout;
        let leaf = layout
            .flat_leaf(group.columns[slot])
            .filter(|&leaf| layout.leaves[leaf].plain.is_some())?;
        let suits = |encoding| {
            use Encoding::*;
            !matches!(
                encoding,
                DELTA_BINARY_PACKED
                    | DELTA_LENGTH_BYTE_ARRAY
                    | DELTA_BYTE_ARRAY
                    | BYTE_STREAM_SPLIT
            )
        };
        group
            .chunk(leaf)
            .encodings()
            .all(suits)
            .then(|| FlatReader {
                group: group.clone(),
                slot,
                leaf,
                held: Vec::new(),
            })
    }

    /// `None` if a page turns out to need the library.
    pub fn read(&mut self, selection: &Selection) -> Result<Option<ArrayRef>> {
        let most = if self.group.is_scan() && selection.len() > 1 {
            MOST_SCANNED_BYTES
        } else {
            i32::MAX as usize
        };
        let mut room = most;
        let values = self.gather(selection, |this, page, part, first| match page {
            Decoded::Values(values) => part.pick(values, first).map(Some),
            Decoded::Codes(codes) => {
                let (dictionary, codes) = (this.stored_dictionary()?, part.pick(codes, first)?);
                let wide = || {
                    error!(
                        Limit,
                        "{} values take over {}",
                        selection.len(),
                        format_bytes(most as u64)
                    )
                };
                room = room
                    .checked_sub(text_bytes(dictionary, codes.as_primitive()))
                    .ok_or_else(wide)?;
                Ok(Some(take(dictionary, &codes, None)?))
            }
        })?;
        values
            .map(|values| self.plain()?.finish(values))
            .transpose()
    }

    pub fn codes(&mut self, selection: &Selection) -> Result<Option<ArrayRef>> {
        self.gather(selection, |_, page, part, first| match page {
            Decoded::Values(_) => Ok(None),
            Decoded::Codes(codes) => part.pick(codes, first).map(Some),
        })
    }

    pub fn dictionary(&self, most: usize) -> Result<Option<ArrayRef>> {
        if self.directory()?.dictionary().is_none() {
            return Ok(None);
        }
        let values = self.stored_dictionary()?;
        (values.len() <= most)
            .then(|| self.plain()?.finish(values.clone()))
            .transpose()
    }

    pub fn is_all_codes(&self) -> bool {
        let encodings = self.group.chunk(self.leaf).page_encoding_stats_mask();
        encodings.is_some_and(|used| {
            used.is_only(Encoding::RLE_DICTIONARY) || used.is_only(Encoding::PLAIN_DICTIONARY)
        })
    }

    pub fn page_end(&self, row: usize) -> Result<usize> {
        let directory = self.directory()?;
        Ok(directory.rows_of(directory.find(row)).end)
    }

    fn directory(&self) -> Result<&Directory> {
        self.group.directory(self.leaf)
    }

    fn plain(&self) -> Result<&Plain> {
        let plain = self.group.file.layout.leaves[self.leaf].plain.as_ref();
        plain.ok_or_else(|| error!(Internal, "a flat column has no plain decoding"))
    }

    /// Joins what `pick` takes from each page that holds selected rows. It is given the page's first row.
    fn gather(
        &mut self,
        selection: &Selection,
        mut pick: impl FnMut(&Self, &Decoded, &Selection, usize) -> Result<Option<ArrayRef>>,
    ) -> Result<Option<ArrayRef>> {
        let first_span = self.directory()?.find(selection.window.start);
        self.held.retain(|(span, _)| *span >= first_span);
        let (mut parts, mut done) = (Vec::new(), 0);
        while done < selection.len() {
            let span = self.directory()?.find(selection.row(done));
            let rows = self.directory()?.rows_of(span);
            let part = selection.within(rows.clone());
            let picked = match self.few_rows(span, &part)? {
                Some(few) => pick(self, &few, &Selection::all(0..part.len()), 0)?,
                None => match self.page(span)? {
                    Some(page) => pick(self, &page, &part, rows.start)?,
                    None => None,
                },
            };
            let Some(picked) = picked else {
                return Ok(None);
            };
            parts.push(picked);
            done += part.len();
        }
        join(parts).map(Some)
    }

    /// Just the rows of `part`, unless it is better or necessary to decode their whole page.
    fn few_rows(&self, span: usize, part: &Selection) -> Result<Option<Decoded>> {
        let (directory, group) = (self.directory()?, &self.group);
        let (bytes, rows) = (&directory.spans()[span].bytes, directory.rows_of(span));
        if part.len() > sparse::MOST_ROWS
            || rows.len() > MOST_PAGE_ROWS
            || !group.reads_sparsely(self.leaf, bytes.start)
        {
            return Ok(None);
        }
        let (chunk, plain) = (group.chunk(self.leaf), self.plain()?);
        let page = group.cached(self.leaf, bytes.start, Form::Sparse, || {
            let page = SparsePage::open(&group.handle, chunk, bytes.clone(), rows.len(), plain)?;
            group.context.count_pages(page.is_some().into());
            let (page, memory) = page.map(SparsePage::shared).unzip();
            Ok((page, memory.unwrap_or(0)))
        })?;
        let Some(page) = page.filter(|page| page.admits(part.len())) else {
            return Ok(None);
        };
        let rows: Vec<_> = (0..part.len())
            .map(|at| part.row(at) - rows.start)
            .collect();
        Ok(Some(match page.pick(&group.handle, plain, &rows)? {
            Picked::Values(values) => Decoded::Values(values),
            Picked::Codes(codes) => {
                let dictionary = self.stored_dictionary()?.len();
                if codes
                    .iter()
                    .flatten()
                    .any(|code| code as usize >= dictionary)
                {
                    return Err(hybrid::malformed_codes());
                }
                Decoded::Codes(Arc::new(codes))
            }
        }))
    }

    fn page(&mut self, span: usize) -> Result<Option<Decoded>> {
        let place = match self.held.binary_search_by_key(&span, |(span, _)| *span) {
            Ok(at) => return Ok(Some(self.held[at].1.clone())),
            Err(place) => place,
        };
        let offset = self.directory()?.spans()[span].bytes.start;
        let page = self.group.cached(self.leaf, offset, Form::Array, || {
            let page = self.decode(span)?;
            let bytes = page
                .as_ref()
                .map_or(0, |(Decoded::Values(array) | Decoded::Codes(array))| {
                    memory(array)
                });
            Ok((page, bytes))
        })?;
        if let Some(page) = page.clone().filter(|_| self.group.is_scan()) {
            self.held.insert(place, (span, page));
        }
        Ok(page)
    }

    fn decode(&self, span: usize) -> Result<Option<Decoded>> {
        let (directory, chunk) = (self.directory()?, self.group.chunk(self.leaf));
        let rows = directory.rows_of(span).len();
        let page = Page::read(
            &self.group.handle,
            chunk,
            directory.spans()[span].bytes.clone(),
        )?;
        if !page.header.is_data() || page.header.values != rows {
            fail!(
                Value,
                "a page of column {} has other rows than it should",
                chunk.column_path()
            );
        }
        let most = chunk.column_descr().max_def_level() as u32;
        let old_levels = matches!(page.header.kind, Kind::Data { definition, .. } if definition != Encoding::RLE);
        let coded = matches!(
            page.header.encoding,
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY
        );
        if rows > MOST_PAGE_ROWS
            || (old_levels && most > 0)
            || !(coded || page.header.encoding == Encoding::PLAIN)
        {
            return Ok(None);
        }
        self.group.context.count_pages(1);
        let levels = page.definition_levels(chunk.column_descr())?;
        let present = hybrid::presence(&page.data[levels.clone()], most, rows);
        let present = present.ok_or_else(|| error!(Value, "a page's levels are malformed"))?;
        Ok(Some(match coded {
            true => Decoded::Codes(decode_codes(
                &page.data[levels.end..],
                rows,
                present,
                self.stored_dictionary()?.len(),
            )?),
            false => Decoded::Values(self.plain()?.decode(page.data, levels.end, rows, present)?),
        }))
    }

    /// In the storage type. It is decoded once for all the threads that read the group.
    fn stored_dictionary(&self) -> Result<&ArrayRef> {
        let decode = || {
            let chunk = self.group.chunk(self.leaf);
            let missing = || error!(Value, "column {} lacks its dictionary", chunk.column_path());
            let bytes = self.directory()?.dictionary().ok_or_else(missing)?;
            self.group.cached(self.leaf, bytes.start, Form::Array, || {
                let Page {
                    header,
                    data,
                    start,
                } = Page::read(&self.group.handle, chunk, bytes)?;
                let (Kind::Dictionary, Encoding::PLAIN | Encoding::PLAIN_DICTIONARY) =
                    (header.kind, header.encoding)
                else {
                    return Err(missing());
                };
                let values = self.plain()?.decode(data, start, header.values, None)?;
                Ok((values.clone(), memory(&values)))
            })
        };
        self.group.dictionaries[self.slot]
            .get_or_init(decode)
            .as_ref()
            .map_err(Clone::clone)
    }
}

/// At least the bytes of text that `codes` stand for.
fn text_bytes(dictionary: &ArrayRef, codes: &UInt32Array) -> usize {
    const HARMLESS: usize = 256;
    let text = dictionary
        .as_string_opt::<i32>()
        .map(|text| text.value_offsets());
    let Some(ends) = text.or(dictionary
        .as_binary_opt::<i32>()
        .map(|bytes| bytes.value_offsets()))
    else {
        return 0;
    };
    let length = |code: &u32| {
        ends.get(*code as usize + 1)
            .map_or(0, |end| (end - ends[*code as usize]) as usize)
    };
    match (ends[ends.len() - 1] - ends[0]) as usize {
        all @ ..HARMLESS => all * codes.len(),
        _ => codes.values().iter().map(length).sum(),
    }
}

/// Arrow knows the length of a borrowed buffer, but not the eighth by which it may be rounded up.
fn memory(array: &ArrayRef) -> usize {
    array.get_array_memory_size() / 8 * 9
}

fn decode_codes(
    bytes: &[u8],
    rows: usize,
    present: Option<BooleanBuffer>,
    dictionary: usize,
) -> Result<ArrayRef> {
    let count = present.as_ref().map_or(rows, BooleanBuffer::count_set_bits);
    let mut codes = Scratch::new((count + hybrid::SLACK) * 4);
    if count > 0 {
        let decode = |(&width, runs): (&u8, _)| {
            hybrid::decode(
                runs,
                width.into(),
                count,
                bytemuck::cast_slice_mut(&mut codes),
            )
        };
        if bytes
            .split_first()
            .and_then(decode)
            .is_none_or(|greatest| greatest as usize >= dictionary)
        {
            return Err(hybrid::malformed_codes());
        }
    }
    let codes = match &present {
        Some(present) => spread(&codes[..count * 4], 4, present),
        None => codes.into_buffer(),
    };
    Ok(Arc::new(UInt32Array::new(
        ScalarBuffer::new(codes, 0, rows),
        present.map(NullBuffer::new),
    )))
}
