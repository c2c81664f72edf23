//! Scores of rows, and bounds on the scores of boxes, eight at a time.
//!
//! Euclidean bounds need no margin: they apply the metric's own operations to a box's nearest and farthest corners,
//! and rounding never reverses an order.

use crate::node::{Boxes, Subtree, TreeReader};
use crate::scale::Form;
use crate::simd::{Simd, bits, outlined};
use crate::sphere::haversine_bounds;
use crate::{Damaged, Target};

/// Rows are measured this many at a time, whether or not their leaf has as many.
pub(crate) const BLOCK_ROWS: usize = 32;

/// One value for each of those rows.
pub(crate) type Block<S> = [<S as Simd>::Floats; BLOCK_ROWS / 8];

/// An axis of plain doubles, with no NULL or NaN.
#[derive(Clone, Copy, Default)]
struct Term {
    axis: usize,
    base: u64,
    centre: f64,
}

/// Measures one tree's rows from one target. Plain doubles in a few dimensions get loops with no choices in them.
pub(crate) struct Scorer<'a> {
    reader: TreeReader<'a>,
    target: &'a Target,
    terms: [Term; 4],
    /// How many of `terms` there are: all the target's, or none.
    plain: usize,
    /// The target's axes, a bit for each.
    pub axes: u16,
}

impl<'a> Scorer<'a> {
    #[inline(always)]
    pub fn new(reader: TreeReader<'a>, target: &'a Target) -> Scorer<'a> {
        let mut scorer = Scorer {
            reader,
            target,
            terms: [Term::default(); 4],
            plain: 0,
            axes: target.axes(),
        };
        for (slot, &(axis, centre)) in scorer.terms.iter_mut().zip(&target.terms) {
            let layout = &reader.layout.axes[axis];
            if let Some(decoder) = &layout.decoder
                && (decoder.form == Form::F64 && !decoder.has_gaps && centre.is_finite())
            {
                *slot = Term {
                    axis,
                    base: decoder.base,
                    centre,
                };
                scorer.plain += 1;
            }
        }
        if target.on_sphere || scorer.plain != target.terms.len() {
            scorer.plain = 0;
        }
        scorer
    }

    /// The `near` and `some` of [`score_bounds`].
    #[inline(always)]
    pub fn near<S: Simd>(&self, simd: S, boxes: Boxes<'_>) -> (S::Floats, u8) {
        if self.plain == 0 {
            let bounds = score_bounds(simd, self.reader, self.target, boxes);
            return (bounds.near, bounds.some);
        }
        let (zero, mut near) = (simd.splat(0.0), simd.splat(0.0));
        for term in self.terms.iter().take(self.plain) {
            let ((low, high), centre) = (boxes.axis(simd, term.axis), simd.splat(term.centre));
            let (before, after) = (
                simd.decode_f64(low, term.base) - centre,
                centre - simd.decode_f64(high, term.base),
            );
            let gap = simd.max(simd.max(before, after), zero);
            near = near + gap * gap;
        }
        (near, u8::MAX)
    }

    /// The squared distances of the block at `start`, and the rows for which they mean something.
    #[inline(always)]
    pub fn squares<S: Simd>(&self, simd: S, start: u32) -> Result<(Block<S>, u32), Damaged> {
        let mut sums = [simd.splat(0.0); BLOCK_ROWS / 8];
        if self.plain == 0 {
            let mut rows = u32::MAX;
            for &(axis, centre) in &self.target.terms {
                let (values, known) = coordinates(simd, self.reader, axis, start)?;
                for (sum, &values) in sums.iter_mut().zip(&values) {
                    let difference = values - simd.splat(centre);
                    *sum = *sum + difference * difference;
                }
                rows &= known;
            }
            return Ok((sums, rows));
        }
        for term in self.terms.iter().take(self.plain) {
            let keys = self.reader.keys(term.axis).vectors(simd, start as usize)?;
            for (sum, &keys) in sums.iter_mut().zip(&keys) {
                let difference = simd.decode_f64(keys, term.base) - simd.splat(term.centre);
                *sum = *sum + difference * difference;
            }
        }
        Ok((sums, u32::MAX))
    }

    /// Starts loading what measuring a leaf's rows, or a node's children, will read.
    #[inline(always)]
    pub fn prefetch(&self, subtree: Subtree) {
        if self.reader.is_leaf(subtree) {
            self.prefetch_rows(subtree)
        } else {
            self.reader.prefetch_node(subtree, self.axes)
        }
    }

    #[inline(always)]
    pub fn prefetch_rows(&self, rows: Subtree) {
        for axis in bits(self.axes) {
            self.reader.prefetch_keys(axis, rows);
        }
    }
}

/// What is known of the scores in eight boxes.
pub(crate) struct ScoreBounds<S: Simd> {
    /// No score is less. Never NaN or negative.
    pub near: S::Floats,
    /// No score is greater, in the lanes of `all`.
    pub far: S::Floats,
    /// The lanes in which some row may have a score.
    pub some: u8,
    /// The lanes in which every row has one.
    pub all: u8,
}

#[inline(always)]
pub(crate) fn score_bounds<S: Simd>(
    simd: S,
    reader: TreeReader<'_>,
    target: &Target,
    boxes: Boxes<'_>,
) -> ScoreBounds<S> {
    outlined!(simd => measure_boxes(simd, reader, target, boxes))
}

#[inline(always)]
fn measure_boxes<S: Simd>(
    simd: S,
    reader: TreeReader<'_>,
    target: &Target,
    boxes: Boxes<'_>,
) -> ScoreBounds<S> {
    let zero = simd.splat(0.0);
    let mut bounds = ScoreBounds {
        near: zero,
        far: zero,
        some: u8::MAX,
        all: u8::MAX,
    };
    if target.on_sphere {
        let north = extent(simd, reader, boxes, target.terms[0], &mut bounds);
        let east = extent(simd, reader, boxes, target.terms[1], &mut bounds);
        let bounded;
        (bounds.near, bounds.far, bounded) = haversine_bounds(simd, target, north, east);
        bounds.all &= bounded;
        return bounds;
    }
    for &term in &target.terms {
        let (low, high) = extent(simd, reader, boxes, term, &mut bounds);
        let centre = simd.splat(term.1);
        let gap = simd.max(simd.max(low - centre, centre - high), zero);
        let span = simd.max(high - centre, centre - low);
        bounds.near = bounds.near + gap * gap;
        bounds.far = bounds.far + span * span;
    }
    bounds
}

/// The least and greatest coordinates of the boxes on one axis.
#[inline(always)]
fn extent<S: Simd>(
    simd: S,
    reader: TreeReader<'_>,
    boxes: Boxes<'_>,
    (axis, centre): (usize, f64),
    bounds: &mut ScoreBounds<S>,
) -> (S::Floats, S::Floats) {
    let (low, mut high) = boxes.axis(simd, axis);
    let Some(decoder) = &reader.layout.axes[axis].decoder else {
        (bounds.some, bounds.all) = (0, 0);
        return (simd.splat(0.0), simd.splat(0.0));
    };
    if !centre.is_finite() {
        bounds.all = 0;
        bounds.some &= if centre.is_nan() { 0 } else { u8::MAX };
    }
    if decoder.has_gaps {
        let last = simd.splat_key(decoder.last);
        bounds.some &= simd.keys_le(low, last);
        bounds.all &= simd.keys_le(high, last);
        high = simd.min_keys(high, last);
    }
    (
        decoder.coordinates(simd, low),
        decoder.coordinates(simd, high),
    )
}

/// The coordinates on one axis of the block at `start`, and the rows that have one.
#[inline(always)]
pub(crate) fn coordinates<S: Simd>(
    simd: S,
    reader: TreeReader<'_>,
    axis: usize,
    start: u32,
) -> Result<(Block<S>, u32), Damaged> {
    outlined!(simd => {
        let (layout, mut values) = (&reader.layout.axes[axis], [simd.splat(0.0); BLOCK_ROWS / 8]);
        let Some(decoder) = &layout.decoder else { return Ok((values, 0)) };
        let (keys, mut rows) = (reader.keys(axis).vectors(simd, start as usize)?, 0);
        for (at, (values, &keys)) in values.iter_mut().zip(&keys).enumerate() {
            *values = decoder.coordinates(simd, keys);
            rows |= u32::from(simd.keys_le(keys, simd.splat_key(decoder.last))) << (8 * at);
        }
        Ok((values, rows))
    })
}

/// The rows whose value is at most `limit`.
#[inline(always)]
pub(crate) fn at_most<S: Simd>(simd: S, values: &Block<S>, limit: f64) -> u32 {
    let mut rows = 0;
    for (chunk, &values) in values.iter().enumerate() {
        rows |= u32::from(simd.le(values, simd.splat(limit))) << (8 * chunk);
    }
    rows
}
