//! Regions that only the caller understands: a search asks it about each node's bounds.

use std::ops::Range;

use crate::node::{Boxes, FAN_OUT, Node, TreeReader};
use crate::region::WRONG_AXES;
use crate::simd::{BASELINE, bits};
use crate::{Damaged, MAX_AXES, Region, Tree};

/// The boxes of up to eight sets of rows, one in each *lane*: a node's children, or single rows.
#[derive(Clone, Copy)]
pub struct KeyBounds<'a> {
    boxes: Boxes<'a>,
    starts: &'a [u32],
    ends: &'a [u32],
    /// If only the rows in one box count, its range on each axis.
    clip: &'a [(u64, u64)],
}

impl<'a> KeyBounds<'a> {
    #[inline(always)]
    pub(crate) fn of(node: &Node<'a>) -> KeyBounds<'a> {
        KeyBounds {
            boxes: node.boxes,
            starts: &node.links[..FAN_OUT],
            ends: &node.links[1..=FAN_OUT],
            clip: &[],
        }
    }

    /// The bounds of only those rows that are in `region`, if that is one box.
    #[inline(always)]
    pub(crate) fn within(self, region: &'a Region) -> KeyBounds<'a> {
        let clip = region.only_box().unwrap_or(self.clip);
        KeyBounds { clip, ..self }
    }

    /// Each lane's least key on an axis, and each lane's greatest.
    #[inline]
    pub fn axis(self, axis: usize) -> Result<[[u64; FAN_OUT]; 2], Damaged> {
        if axis >= self.boxes.axes() {
            return Err(WRONG_AXES);
        }
        let (least, greatest) = self.boxes.axis(BASELINE, axis);
        Ok(match self.clip.get(axis) {
            Some(&(low, high)) => [
                least.map(|key| key.max(low)),
                greatest.map(|key| key.min(high)),
            ],
            None => [least, greatest],
        })
    }

    /// The positions of a lane's rows.
    #[inline]
    pub fn positions(self, lane: usize) -> Range<u32> {
        self.starts[lane]..self.ends[lane]
    }
}

/// What a judge can tell from bounds alone, a bit for each lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Judgement {
    /// Some of the lane's rows may be wanted.
    pub possible: u8,
    /// All of them are. The judge is not asked again about these rows.
    pub certain: u8,
}

pub trait Judge {
    /// The axes that it looks at, a bit for each.
    fn axes(&self) -> u16;

    /// Whether it ever finds a lane impossible. If not, an estimate need not show it single rows.
    fn rules_out_rows(&self) -> bool {
        true
    }

    /// Only the bits of `lanes` count, in the bounds and in the answer.
    fn judge(&mut self, bounds: KeyBounds<'_>, lanes: u8) -> Result<Judgement, Damaged>;
}

/// Presents rows to a judge, each as a box of one point.
#[derive(Default)]
pub struct RowBounds {
    keys: [[[u64; FAN_OUT]; 2]; MAX_AXES],
    starts: [u32; FAN_OUT],
    ends: [u32; FAN_OUT],
}

impl RowBounds {
    /// The bounds on `axes` of the rows at one to eight `positions`, and the lanes that they fill.
    #[inline]
    pub fn at(
        &mut self,
        tree: &Tree,
        axes: u16,
        positions: &[u32],
    ) -> Result<(KeyBounds<'_>, u8), Damaged> {
        self.read_at(tree.reader(), axes, positions)
    }

    /// As [`Self::at`], for the first eight of `rows`, which has a bit for each position from `start` on. Clears their
    /// bits, and gives their positions too.
    pub(crate) fn read(
        &mut self,
        reader: TreeReader<'_>,
        axes: u16,
        start: u32,
        rows: &mut u64,
    ) -> Result<(KeyBounds<'_>, [u32; FAN_OUT], u8), Damaged> {
        let (mut positions, mut count) = ([start; FAN_OUT], 0);
        while count < FAN_OUT && *rows != 0 {
            positions[count] += rows.trailing_zeros();
            *rows &= *rows - 1;
            count += 1;
        }
        let (bounds, lanes) = self.read_at(reader, axes, &positions[..count])?;
        Ok((bounds, positions, lanes))
    }

    fn read_at(
        &mut self,
        reader: TreeReader<'_>,
        axes: u16,
        positions: &[u32],
    ) -> Result<(KeyBounds<'_>, u8), Damaged> {
        // Lanes that are not in use repeat the last row.
        self.starts = [positions.last().copied().unwrap_or(0); FAN_OUT];
        self.starts[..positions.len()].copy_from_slice(positions);
        self.ends = self.starts.map(|position| position + 1);
        for axis in bits(axes) {
            if axis >= reader.layout.axes.len() {
                return Err(WRONG_AXES);
            }
            reader
                .keys(axis)
                .gather_into(&self.starts, &mut self.keys[axis][0])?;
            self.keys[axis][1] = self.keys[axis][0];
        }
        let bounds = KeyBounds {
            boxes: Boxes::of(&self.keys),
            starts: &self.starts,
            ends: &self.ends,
            clip: &[],
        };
        Ok((bounds, ((1u16 << positions.len()) - 1) as u8))
    }
}
