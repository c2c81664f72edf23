//! Where a page's bytes lie in the file, if they were not compressed or did not shrink.
//!
//! Snappy's output is a list of literals and of repeats of earlier bytes. For measurements, coordinates and hashes it
//! finds next to no repeats, and so stores a page as a few long literals. Once those are known, one value is one read.

use std::ops::Range;

use orthoql_core::{Result, error};
use orthoql_io::ObjectReader;

use super::thrift::varint;

/// With more of them, finding the extents takes about as long as reading the whole page.
const MOST_EXTENTS: usize = 48;

/// A read for one of Snappy's tags takes this much, which often holds the next tags too.
const TAG_READ: u64 = 64;
const LONGEST_TAG: usize = 5;

/// In order, and together the whole of a page's decompressed body.
#[derive(Default)]
pub(super) struct Extents(Vec<Extent>);

struct Extent {
    /// In the decompressed body.
    bytes: Range<usize>,
    source: Source,
}

enum Source {
    /// From this offset on.
    File(u64),
    /// The bytes this far before it, which start again when they run out.
    Repeat(usize),
}

impl Extents {
    pub fn len(&self) -> usize {
        self.0.last().map_or(0, |extent| extent.bytes.end)
    }

    pub fn memory(&self) -> usize {
        self.0.capacity() * size_of::<Extent>()
    }

    fn push(&mut self, length: usize, source: Source) {
        let bytes = self.len()..self.len() + length;
        self.0.push(Extent { bytes, source });
    }

    /// Appends bytes that the file holds as they are.
    pub fn add_stored(&mut self, stored: Range<u64>) {
        self.push(
            (stored.end - stored.start) as usize,
            Source::File(stored.start),
        );
    }

    /// Appends the output of Snappy's bytes at `stored`. Returns false if they have too many parts or are malformed.
    pub fn add_snappy(&mut self, handle: &ObjectReader, stored: Range<u64>) -> Result<bool> {
        let (mut at, mut held, mut held_from) = (stored.start, Vec::new(), stored.start);
        let (start, mut claimed) = (self.len(), None);
        while at < stored.end && self.0.len() < MOST_EXTENTS {
            let held_to = held_from + held.len() as u64;
            if held_to < stored.end.min(at + LONGEST_TAG as u64) {
                held = handle.read_vec(at, TAG_READ.min(stored.end - at) as usize)?;
                held_from = at;
            }
            let mut bytes = &held[(at - held_from) as usize..];
            let before = bytes.len();
            if claimed.is_none() {
                claimed = varint(&mut bytes);
                if claimed.is_none() {
                    return Ok(false);
                }
                at += (before - bytes.len()) as u64;
                continue;
            }
            let Some((length, distance)) = snappy_tag(&mut bytes) else {
                return Ok(false);
            };
            at += (before - bytes.len()) as u64;
            match distance {
                None => {
                    self.push(length, Source::File(at));
                    at += length as u64;
                }
                Some(distance) if (1..=self.len() - start).contains(&distance) => {
                    self.push(length, Source::Repeat(distance));
                }
                Some(_) => return Ok(false),
            }
        }
        Ok(at == stored.end && claimed == Some((self.len() - start) as u64))
    }

    /// Fills `output` with the body's bytes from `start` on.
    pub fn read(&self, handle: &ObjectReader, start: usize, mut output: &mut [u8]) -> Result<()> {
        let (mut at, mut reads) = (start, Vec::new());
        while !output.is_empty() {
            let found = self.locate(at, output.len());
            let (offset, length) =
                found.ok_or_else(|| error!(Value, "a page has fewer values than it claims"))?;
            let part;
            (part, output) = output.split_at_mut(length);
            reads.push((offset, part));
            at += length;
        }
        handle.read_ranges(&mut reads)
    }

    /// Where the file has the body's byte `at`, and how many of the `length` bytes from there on follow it.
    fn locate(&self, mut at: usize, mut length: usize) -> Option<(u64, usize)> {
        loop {
            let extent = self
                .0
                .get(self.0.partition_point(|extent| extent.bytes.end <= at))?;
            let skipped = at - extent.bytes.start;
            length = length.min(extent.bytes.end - at);
            match extent.source {
                Source::File(offset) => return Some((offset + skipped as u64, length)),
                Source::Repeat(distance) => {
                    at = extent.bytes.start - distance + skipped % distance;
                    length = length.min(extent.bytes.start - at);
                }
            }
        }
    }
}

/// Takes a tag off `bytes`. Gives the length of its output and, unless that is a literal, how far back it repeats.
fn snappy_tag(bytes: &mut &[u8]) -> Option<(usize, Option<usize>)> {
    let tag = usize::from(*bytes.split_off_first()?);
    let mut number = |width: usize| {
        let digits = bytes.split_off(..width)?.iter();
        Some(digits.rfold(0, |number, &byte| number << 8 | usize::from(byte)))
    };
    Some(match (tag & 3, tag >> 2) {
        (0, short @ ..60) => (short + 1, None),
        (0, long) => (number(long - 59)?.checked_add(1)?, None),
        (1, upper) => ((upper & 7) + 4, Some((upper >> 3) << 8 | number(1)?)),
        (2, upper) => (upper + 1, Some(number(2)?)),
        (_, upper) => (upper + 1, Some(number(4)?)),
    })
}
