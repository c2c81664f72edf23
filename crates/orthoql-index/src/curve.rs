//! An order of queries in which neighbours in time are neighbours in space, and so share cached nodes.

use crate::Target;

/// Where a query is, on its first few axes.
pub(crate) type Anchor = [f64; 4];

#[inline]
pub(crate) fn anchor(target: &Target) -> Anchor {
    std::array::from_fn(|term| target.terms.get(term).map_or(0.0, |term| term.1))
}

/// The indexes of `anchors` along a Z-shaped curve through their first `axes`.
pub(crate) fn order(anchors: &[Anchor], axes: usize) -> Vec<u32> {
    let (count, coordinate) = (anchors.len(), |index: usize, axis: usize| anchors[index][axis]);
    const SAMPLE: usize = 64;
    let axes = axes.min(4);
    if count < SAMPLE || axes == 0 {
        return (0..count as u32).collect();
    }
    // About two points a cell, and few enough cells that one counting sort stays in the cache.
    let total_bits = (count.ilog2() as usize - 1).min(16);
    let mut cells = vec![0u16; count];
    for axis in 0..axes {
        let bits = (total_bits + axes - 1 - axis) / axes;
        let spread = |slice: usize| (0..bits).fold(0, |cell, bit| cell | (slice >> bit & 1) << (bit * axes + axis));
        let spread: Vec<u16> = (0..1 << bits).map(|slice| spread(slice) as u16).collect();
        // The extent comes from a sample without its extremes, so that a stray point does not squeeze the rest.
        let mut sample: [f64; SAMPLE] = std::array::from_fn(|at| coordinate(at * count / SAMPLE, axis));
        sample.sort_unstable_by(f64::total_cmp);
        let (low, slices) = (sample[1], spread.len() as f64 / (sample[SAMPLE - 2] - sample[1]));
        for (index, cell) in cells.iter_mut().enumerate() {
            *cell |= spread[(((coordinate(index, axis) - low) * slices) as usize).min(spread.len() - 1)];
        }
    }
    let mut next = vec![0u32; 1 << total_bits];
    cells.iter().for_each(|&cell| next[usize::from(cell)] += 1);
    next.iter_mut().fold(0, |start, slot| start + std::mem::replace(slot, start));
    let mut order = vec![0; count];
    for (index, &cell) in cells.iter().enumerate() {
        order[next[usize::from(cell)] as usize] = index as u32;
        next[usize::from(cell)] += 1;
    }
    order
}
