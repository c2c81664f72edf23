//! Takes a few rows out of a page without decoding its other rows.
//!
//! An index often finds one row in a page of 20,000. Plain numbers are then read from their places in the file, and
//! dictionary codes from their places in the runs.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use arrow::array::{ArrayRef, UInt32Array};
use arrow::buffer::BooleanBuffer;
use orthoql_core::Result;
use orthoql_io::ObjectReader;
use parquet::basic::{CompressionCodec as Codec, Encoding};
use parquet::file::metadata::ColumnChunkMetaData;

use super::buffers::Scratch;
use super::extents::Extents;
use super::header::{Header, Kind};
use super::hybrid;
use super::page::Page;
use super::plain::Plain;

/// For more rows of one page than this, it is decoded whole.
pub(super) const MOST_ROWS: usize = 16;

/// Taking this many rows one by one costs about as much as decoding a page. A page that is asked for more is decoded,
/// so that the cache can serve its further rows.
const MOST_ROWS_IN_ALL: usize = 64;

/// A data page of a flat column, ready for single rows.
pub(super) struct SparsePage {
    /// Which rows have a value, unless all do.
    present: Option<BooleanBuffer>,
    values: Values,
    rows_taken: AtomicUsize,
}

enum Values {
    /// Of a fixed width, from this byte of the page's body on.
    Plain(Extents, usize),
    /// Their width in bits, and then their runs.
    Codes(Box<[u8]>),
}

/// Some rows of a page, one element for each.
pub(super) enum Picked {
    /// In the storage type.
    Values(ArrayRef),
    /// Not yet checked against the dictionary.
    Codes(UInt32Array),
}

impl SparsePage {
    /// The page of `rows` rows at `bytes`. `None` if it must be decoded whole, which also reports any damage.
    pub fn open(
        handle: &ObjectReader,
        chunk: &ColumnChunkMetaData,
        bytes: Range<u64>,
        rows: usize,
        plain: &Plain,
    ) -> Result<Option<SparsePage>> {
        let header = Header::read(handle, bytes.start)?;
        let has_known_levels = match header.kind {
            Kind::Data { definition, .. } => definition == Encoding::RLE || max_level(chunk) == 0,
            Kind::DataV2 { repetition, .. } => repetition == 0,
            Kind::Dictionary | Kind::Other => false,
        };
        if !has_known_levels
            || header.values != rows
            || header.stored() != bytes.end - bytes.start
            || header.unknown_encoding.is_some()
        {
            return Ok(None);
        }
        match header.encoding {
            Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY => {
                SparsePage::of_codes(&Page::read(handle, chunk, bytes)?, chunk)
            }
            // A checksum vouches only for the whole page.
            Encoding::PLAIN if header.checksum.is_none() && plain.width().is_some() => {
                let body = bytes.start + header.length as u64..bytes.end;
                SparsePage::of_plain(handle, chunk, &header, body)
            }
            _ => Ok(None),
        }
    }

    fn of_codes(page: &Page, chunk: &ColumnChunkMetaData) -> Result<Option<SparsePage>> {
        let levels = page.definition_levels(chunk.column_descr())?;
        let present = hybrid::presence(
            &page.data[levels.clone()],
            max_level(chunk),
            page.header.values,
        );
        Ok(present.map(|present| SparsePage {
            present,
            values: Values::Codes(page.data[levels.end..].into()),
            rows_taken: AtomicUsize::new(0),
        }))
    }

    fn of_plain(
        handle: &ObjectReader,
        chunk: &ColumnChunkMetaData,
        header: &Header,
        body: Range<u64>,
    ) -> Result<Option<SparsePage>> {
        let (bare_levels, is_compressed) = match header.kind {
            Kind::DataV2 {
                definition,
                compressed,
                ..
            } => (definition.min(header.compressed), compressed),
            _ => (0, true),
        };
        let (mut extents, rest) = (
            Extents::default(),
            body.start + bare_levels as u64..body.end,
        );
        extents.add_stored(body.start..rest.start);
        match chunk.compression_codec() {
            codec if codec == Codec::UNCOMPRESSED || !is_compressed => extents.add_stored(rest),
            Codec::SNAPPY if header.uncompressed < header.compressed + header.compressed / 64 => {
                if !extents.add_snappy(handle, rest)? {
                    return Ok(None);
                }
            }
            _ => return Ok(None),
        }
        let levels = match header.kind {
            Kind::DataV2 { definition, .. } => 0..definition,
            _ if max_level(chunk) == 0 => 0..0,
            _ => {
                let mut length = [0; 4];
                extents.read(handle, 0, &mut length)?;
                4..4 + u32::from_le_bytes(length) as usize
            }
        };
        if extents.len() != header.uncompressed || levels.end > extents.len() {
            return Ok(None);
        }
        let mut runs = vec![0; levels.len()];
        extents.read(handle, levels.start, &mut runs)?;
        Ok(
            hybrid::presence(&runs, max_level(chunk), header.values).map(|present| SparsePage {
                present,
                values: Values::Plain(extents, levels.end),
                rows_taken: AtomicUsize::new(0),
            }),
        )
    }

    /// The page with the memory that it takes, as the cache wants it.
    pub fn shared(self) -> (Arc<SparsePage>, usize) {
        let values = match &self.values {
            Values::Plain(extents, _) => extents.memory(),
            Values::Codes(runs) => runs.len(),
        };
        let bits = self.present.as_ref().map_or(0, |present| present.len() / 8);
        (Arc::new(self), values + bits)
    }

    /// Whether taking `rows` more rows is still cheaper than decoding the page.
    pub fn admits(&self, rows: usize) -> bool {
        self.rows_taken.fetch_add(rows, Relaxed) < MOST_ROWS_IN_ALL
    }

    /// `rows` ascend, and are counted from the page's first.
    pub fn pick(&self, handle: &ObjectReader, plain: &Plain, rows: &[usize]) -> Result<Picked> {
        let has_value = |row: usize| {
            self.present
                .as_ref()
                .is_none_or(|present| present.value(row))
        };
        let place = |&row: &usize| match &self.present {
            Some(present) => present.slice(0, row).count_set_bits(),
            None => row,
        };
        let places: Vec<_> = rows
            .iter()
            .filter(|&&row| has_value(row))
            .map(place)
            .collect();
        match &self.values {
            Values::Plain(extents, start) => {
                let width = plain.width().unwrap_or(1);
                let mut values = Scratch::new(places.len() * width);
                for (place, value) in places.iter().zip(values.chunks_mut(width)) {
                    extents.read(handle, start + place * width, value)?;
                }
                let present = (places.len() < rows.len())
                    .then(|| rows.iter().map(|&row| has_value(row)).collect());
                plain
                    .decode(values, 0, rows.len(), present)
                    .map(Picked::Values)
            }
            Values::Codes(runs) => {
                let codes = match runs.split_first() {
                    _ if places.is_empty() => Some(Vec::new()),
                    Some((&width, runs)) => hybrid::pick(runs, width.into(), &places),
                    None => None,
                };
                let mut codes = codes.ok_or_else(hybrid::malformed_codes)?.into_iter();
                let codes = rows
                    .iter()
                    .map(|&row| has_value(row).then(|| codes.next()).flatten());
                Ok(Picked::Codes(codes.collect()))
            }
        }
    }
}

fn max_level(chunk: &ColumnChunkMetaData) -> u32 {
    chunk.column_descr().max_def_level() as u32
}
