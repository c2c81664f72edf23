//! Nearest search in a grid: from the target's cell outwards, ring by ring.
//!
//! The cells seen make a block. Beyond each of its sides lies a slab of unseen cells, and the block grows on that side
//! for as long as the slab could hold a better row: finding some row in a ring proves nothing about the next.

use std::ops::Range;

use super::descent::Descent;
use crate::Damaged;
use crate::grid::{Directory, GRID_AXES};
use crate::layout::MAX_LEAF;
use crate::node::{Boxes, Subtree};
use crate::simd::{Simd, bits, first_bits};

type Block = [Range<usize>; GRID_AXES];
type Lanes = [[[u64; 8]; 2]; GRID_AXES];

pub(super) struct Rings<'a> {
    directory: &'a Directory,
    edges: [&'a [u64]; GRID_AXES],
    bounds: &'a [(u64, u64)],
    /// The cells still worth looking at.
    patience: usize,
}

impl<'a> Rings<'a> {
    /// `None` where rings cannot close in: with a filter, or with an axis that the distance ignores.
    pub fn new(descent: &Descent<'a>) -> Result<Option<Rings<'a>>, Damaged> {
        let layout = descent.reader.layout;
        let Some(directory) = &layout.directory else {
            return Ok(None);
        };
        let measured = descent
            .target
            .terms
            .iter()
            .fold(0, |axes, term| axes | 1 << term.0);
        if descent.filter.is_some() || measured != first_bits(layout.axes.len()) {
            return Ok(None);
        }
        let mut edges: [&[u64]; GRID_AXES] = [&[]; GRID_AXES];
        for (axis, edges) in edges.iter_mut().enumerate().take(layout.axes.len()) {
            *edges = descent
                .reader
                .view
                .get(directory.edges[axis], directory.slices(axis))?;
        }
        let patience = (16 + descent.wanted.k.min(1 << 16) / 4) << layout.axes.len();
        Ok(Some(Rings {
            directory,
            edges,
            bounds: &layout.bounds,
            patience,
        }))
    }

    /// Returns `false` if it gave up, among many empty cells or at an overfull one, where the nodes do better.
    #[inline(always)]
    pub fn run<S: Simd>(&mut self, simd: S, descent: &mut Descent<'_>) -> Result<bool, Damaged> {
        let mut seen: Block = std::array::from_fn(|_| 0..1);
        for &(axis, centre) in &descent.target.terms {
            let scale = descent.reader.layout.axes[axis].scale;
            let slice =
                self.edges[axis][1..].partition_point(|&edge| scale.coordinate(edge) <= centre);
            seen[axis] = slice..slice + 1;
        }
        let (mut fresh, mut ring, mut near) = (seen.clone(), 0u8, simd.splat(0.0));
        loop {
            if !self.scan(simd, descent, &fresh)? {
                return Ok(false);
            }
            let limit = simd.splat(descent.scratch.best.limit);
            ring &= simd.le(near, limit);
            if ring == 0 {
                let (slabs, sides) = self.slabs(&seen);
                let some;
                (near, some) = descent.scorer.near(simd, Boxes::of(&slabs));
                ring = sides & some & simd.le(near, limit);
                if ring == 0 {
                    return Ok(true);
                }
            }
            let side = simd.least(near, ring);
            ring &= !(1 << side);
            let slices = &mut seen[side / 2];
            let added = if side % 2 == 0 {
                slices.start - 1
            } else {
                slices.end
            };
            *slices = slices.start.min(added)..slices.end.max(added + 1);
            fresh = seen.clone();
            fresh[side / 2] = added..added + 1;
        }
    }

    /// The keys in a run of slices.
    #[inline(always)]
    fn keys(&self, axis: usize, slices: Range<usize>) -> (u64, u64) {
        let high = self.edges[axis]
            .get(slices.end)
            .map_or(u64::MAX, |next| next.saturating_sub(1));
        (
            self.edges[axis][slices.start].max(self.bounds[axis].0),
            high.min(self.bounds[axis].1),
        )
    }

    /// The unseen slab before and after the block on each axis, and which of them exist.
    #[inline(always)]
    fn slabs(&self, seen: &Block) -> (Lanes, u8) {
        let (mut slabs, mut sides) = (Lanes::default(), 0);
        for (axis, bounds) in self.bounds.iter().enumerate() {
            slabs[axis] = [[bounds.0; 8], [bounds.1; 8]];
            for (side, slices) in [
                (2 * axis, 0..seen[axis].start),
                (2 * axis + 1, seen[axis].end..self.edges[axis].len()),
            ] {
                if !slices.is_empty() {
                    (slabs[axis][0][side], slabs[axis][1][side]) = self.keys(axis, slices);
                    sides |= 1 << side;
                }
            }
        }
        (slabs, sides)
    }

    /// Offers the rows of those cells of `block` that are near enough, eight cells at a time.
    #[inline(always)]
    fn scan<S: Simd>(
        &mut self,
        simd: S,
        descent: &mut Descent<'_>,
        block: &Block,
    ) -> Result<bool, Damaged> {
        let reader = descent.reader;
        let mut left: usize = block.iter().map(Range::len).product();
        let Some(patience) = self.patience.checked_sub(left) else {
            return Ok(false);
        };
        self.patience = patience;
        let mut slices = block.each_ref().map(|slices| slices.start);
        while left > 0 {
            let (mut boxes, mut cells, count) = (Lanes::default(), [0; 8], left.min(8));
            left -= count;
            for (lane, cell) in cells.iter_mut().enumerate().take(count) {
                let mut carry = true;
                for (axis, slice) in slices.iter_mut().enumerate().take(self.bounds.len()) {
                    (boxes[axis][0][lane], boxes[axis][1][lane]) =
                        self.keys(axis, *slice..*slice + 1);
                    *cell |= self.directory.spread(axis, *slice);
                    *slice += usize::from(carry);
                    carry = *slice == block[axis].end;
                    *slice = if carry { block[axis].start } else { *slice };
                }
            }
            descent.scratch.work.visit(0);
            let (near, some) = descent.scorer.near(simd, Boxes::of(&boxes));
            let lanes = some
                & first_bits(count) as u8
                & simd.le(near, simd.splat(descent.scratch.best.limit));
            let mut rows = [Subtree::default(); 8];
            for lane in bits(lanes) {
                let [start, end] = reader
                    .view
                    .get::<[u32; 2]>(self.directory.starts + 4 * cells[lane], 1)?[0];
                if start > end || end as usize > reader.layout.len {
                    return Err(Damaged("a grid's cell is out of range"));
                }
                rows[lane] = Subtree {
                    start,
                    end,
                    node: 0,
                };
                if rows[lane].len() > 2 * MAX_LEAF {
                    return Ok(false);
                }
                descent.scorer.prefetch_rows(rows[lane]);
            }
            for lane in bits(lanes) {
                let Subtree {
                    mut start,
                    end,
                    node,
                } = rows[lane];
                while start < end && simd.array(near)[lane] <= descent.scratch.best.limit {
                    let leaf = Subtree {
                        start,
                        end: end.min(start + MAX_LEAF as u32),
                        node,
                    };
                    descent.scan(simd, leaf)?;
                    start = leaf.end;
                }
            }
        }
        Ok(true)
    }
}
