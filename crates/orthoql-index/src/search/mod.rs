//! The one search: a region finds each child of a node inside, outside or crossing.
//!
//! Inside gives a range of positions with no test, outside gives nothing, and a crossing child is opened: a node is
//! classified in turn, and a leaf's rows are tested against only the parts of the region that cross it.
//!
//! A [`Judge`] may narrow the region further. It is asked only about nodes, and the rows of a leaf that it leaves
//! undecided go back to the caller to be tested.

mod best_first;
mod cells;
pub(crate) mod classify;
mod cursor;
mod estimate;
mod join;
mod judge;
mod outline;
mod tally;
mod walk;

use std::ops::{AddAssign, Range};

pub use best_first::{BestFirst, Leaf, Ranker};
pub use cells::{Cell, Overlap};
pub use cursor::Search;
pub use estimate::Estimate;
pub use judge::{Judge, Judgement, KeyBounds, RowBounds};
pub use outline::Outline;
pub(crate) use outline::UPPER_ROWS;
pub use tally::Tally;

use crate::{BLOCK_VALUES, Integers};

/// Of a long range of hits, so many rows are prefetched. The processor follows by itself from there.
const PREFETCHED_ROWS: usize = 4 * BLOCK_VALUES;

/// Positions that a search found, each once, in no set order.
#[derive(Clone, Debug, Default)]
pub struct Hits {
    pub ranges: Vec<Range<u32>>,
    pub positions: Vec<u32>,
}

/// Positions that a search with a [`Judge`] found.
#[derive(Clone, Debug, Default)]
pub struct Judged {
    pub certain: Hits,
    /// In the region's boxes and balls, and in a leaf that the judge could not decide.
    pub undecided: Hits,
}

impl Judged {
    pub fn len(&self) -> usize {
        self.certain.len() + self.undecided.len()
    }

    pub fn is_empty(&self) -> bool {
        self.certain.is_empty() && self.undecided.is_empty()
    }
}

impl Hits {
    /// The number of rows.
    pub fn len(&self) -> usize {
        self.positions.len() + self.ranges.iter().map(Range::len).sum::<usize>()
    }

    pub fn is_empty(&self) -> bool {
        self.positions.is_empty() && self.ranges.is_empty()
    }

    pub fn clear(&mut self) {
        self.ranges.clear();
        self.positions.clear();
    }

    /// Starts loading the values of `arrays` here, so that they all wait for memory together.
    pub fn prefetch<'a>(&self, arrays: impl Iterator<Item = &'a Integers> + Clone) {
        for run in self.runs() {
            arrays
                .clone()
                .for_each(|array| array.prefetch_frames(run.clone()));
        }
        for run in self.runs() {
            arrays.clone().for_each(|array| array.prefetch(run.clone()));
        }
    }

    /// Short ranges of positions that hold the first rows of each run of hits.
    fn runs(&self) -> impl Iterator<Item = Range<usize>> {
        let ranges = self.ranges.iter().map(|range| {
            let start = range.start as usize;
            start..start + range.len().min(PREFETCHED_ROWS)
        });
        let in_one_block = |a: &u32, b: &u32| a < b && ((a ^ b) as usize) < BLOCK_VALUES;
        let blocks = self.positions.chunk_by(in_one_block);
        ranges.chain(blocks.map(|run| run[0] as usize..run[run.len() - 1] as usize + 1))
    }

    #[inline(always)]
    pub fn add_range(&mut self, positions: Range<u32>) {
        match self.ranges.last_mut() {
            Some(last) if last.end == positions.start => last.end = positions.end,
            _ => self.ranges.push(positions),
        }
    }

    /// The positions of the ranges, then the single ones.
    pub fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        self.ranges
            .iter()
            .cloned()
            .flatten()
            .chain(self.positions.iter().copied())
    }
}

/// What a query cost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Work {
    /// Nodes and leaves opened.
    pub nodes_visited: u64,
    /// Rows whose keys were tested.
    pub rows_examined: u64,
}

impl Work {
    #[inline(always)]
    pub(crate) fn visit(&mut self, rows: usize) {
        self.nodes_visited += 1;
        self.rows_examined += rows as u64;
    }
}

impl AddAssign for Work {
    fn add_assign(&mut self, other: Work) {
        self.nodes_visited += other.nodes_visited;
        self.rows_examined += other.rows_examined;
    }
}
