//! A depth-first search that takes the nearest child first, and drops those that cannot hold a better row.

use super::{Scratch, Wanted};
use crate::metric::haversine;
use crate::node::{self, Links, Node, Subtree, TreeReader};
use crate::scorer::{self, BLOCK_ROWS, Scorer};
use crate::search::classify::{Classifier, Undecided};
use crate::simd::{Simd, bits, first_bits, outlined};
use crate::sphere::Places;
use crate::{Damaged, Target};

/// A node over at most this many leaves is one of too many to stay in the cache.
const COLD_LEAVES: usize = 64;

/// A node on the path from the root, with the children that are still to try.
#[derive(Clone, Copy)]
#[repr(C, align(64))]
pub(super) struct Frame {
    near: [f64; 8],
    links: Links,
    last_back: u32,
    node: u32,
    lanes: u8,
    /// The children that are on their way from memory.
    prefetched: u8,
}

impl Frame {
    #[inline(always)]
    fn child(&self, lane: usize) -> Subtree {
        node::child(&self.links, self.last_back, self.node, lane)
    }
}

pub(super) struct Descent<'a> {
    pub reader: TreeReader<'a>,
    pub target: &'a Target,
    pub scorer: Scorer<'a>,
    pub wanted: &'a Wanted<'a>,
    pub filter: Option<Classifier<'a>>,
    pub scratch: &'a mut Scratch,
}

impl Descent<'_> {
    #[inline(always)]
    pub fn run<S: Simd>(
        &mut self,
        simd: S,
        root: Subtree,
        undecided: Undecided,
    ) -> Result<(), Damaged> {
        self.scratch.frames.clear();
        self.scratch.undecided = undecided;
        let mut subtree = root;
        loop {
            self.scratch.work.visit(0);
            let node = self.reader.node(simd, subtree)?;
            let (mut near, lanes) = self.scorer.near(simd, node.boxes);
            let mut lanes = lanes & node.children;
            if self.filter.is_some() || self.target.on_sphere {
                (near, lanes) = outlined!(simd => self.refine(simd, &node, (near, lanes)));
            }
            // The first child is chosen from registers: it is on the path that every later step waits for.
            lanes &= simd.le(near, simd.splat(self.scratch.best.limit));
            let mut next = None;
            if lanes != 0 {
                let lane = simd.least(near, lanes);
                let (child, lanes) = (node.child(lane), lanes & !(1 << lane));
                self.scorer.prefetch(child);
                // The second nearest is wanted about half the time, and both can come in one wait for memory.
                let mut prefetched = 0;
                if lanes != 0 && child.len() <= COLD_LEAVES * self.reader.layout.leaf {
                    let second = simd.least(near, lanes);
                    self.scorer.prefetch(node.child(second));
                    prefetched = 1 << second;
                }
                self.scratch.frames.push(Frame {
                    near: simd.array(near),
                    links: *node.links,
                    last_back: node.last_back,
                    node: node.index,
                    lanes,
                    prefetched,
                });
                next = Some((child, lane));
            }
            subtree = loop {
                let Some((child, lane)) = next.take().or_else(
                    #[inline(always)]
                    || self.resume(simd),
                ) else {
                    return Ok(());
                };
                if self.filter.is_some() {
                    let verdict = &self.scratch.verdicts[self.scratch.frames.len() - 1];
                    self.scratch.undecided = verdict.undecided(lane);
                }
                if !self.reader.is_leaf(child) {
                    break child;
                }
                self.scan(simd, child)?;
            };
        }
    }

    /// The nearest child that is left in the deepest node, with its lane.
    #[inline(always)]
    fn resume<S: Simd>(&mut self, simd: S) -> Option<(Subtree, usize)> {
        let (limit, frames) = (
            simd.splat(self.scratch.best.limit),
            &mut self.scratch.frames,
        );
        loop {
            let frame = frames.last_mut()?;
            frame.lanes &= simd.le(simd.floats(frame.near), limit);
            if frame.lanes != 0 {
                break;
            }
            frames.pop();
        }
        // Most of the children that are still within the limit will be opened, so all are sent for at once.
        for frame in frames.iter_mut().rev() {
            let wanted = frame.lanes & simd.le(simd.floats(frame.near), limit);
            for lane in bits(wanted & !frame.prefetched) {
                self.scorer.prefetch(frame.child(lane));
            }
            frame.prefetched |= wanted;
        }
        let frame = frames.last_mut()?;
        let lane = simd.least(simd.floats(frame.near), frame.lanes);
        frame.lanes &= !(1 << lane);
        Some((frame.child(lane), lane))
    }

    /// Applies the filter to a node's children, and makes the bounds of single places on the sphere exact: with its
    /// margin, a bound is always below the score, and would send the search through every duplicate of a place.
    #[inline(always)]
    fn refine<S: Simd>(
        &mut self,
        simd: S,
        node: &Node<'_>,
        (near, mut lanes): (S::Floats, u8),
    ) -> (S::Floats, u8) {
        if let Some(filter) = self.filter {
            let (undecided, depth) = (self.scratch.undecided, self.scratch.frames.len());
            self.scratch.active.truncate(undecided.active_end());
            let verdict =
                filter.children(simd, node.boxes, lanes, undecided, &mut self.scratch.active);
            self.scratch.verdicts.truncate(depth);
            self.scratch.verdicts.push(verdict);
            lanes = verdict.touched;
        }
        let mut near = simd.array(near);
        if let (true, &[north, east]) = (self.target.on_sphere, &self.target.terms[..]) {
            for lane in bits(lanes) {
                let [across, along] = [north.0, east.0].map(|axis| node.boxes.bounds(axis, lane));
                if across.0 == across.1 && along.0 == along.1 {
                    let degrees =
                        |axis: usize, key| self.reader.layout.axes[axis].scale.coordinate(key);
                    near[lane] = haversine(
                        degrees(north.0, across.0),
                        degrees(east.0, along.0),
                        north.1,
                        east.1,
                    );
                }
            }
        }
        (simd.floats(near), lanes)
    }

    /// Offers the rows of a leaf.
    #[inline(always)]
    pub fn scan<S: Simd>(&mut self, simd: S, leaf: Subtree) -> Result<(), Damaged> {
        self.scratch.work.visit(leaf.len());
        let mut allowed = first_bits(leaf.len());
        if let Some(filter) = &self.filter
            && let Scratch {
                undecided, active, ..
            } = &*self.scratch
            && undecided.any()
        {
            allowed = outlined!(simd => filter.rows(simd, leaf, *undecided, active))?;
        }
        let mut start = leaf.start;
        while allowed != 0 {
            if self.target.on_sphere {
                outlined!(simd => self.scan_places(simd, start, allowed as u32))?;
            } else {
                let (squares, known) = self.scorer.squares(simd, start)?;
                let rows = self.live(
                    start,
                    allowed as u32
                        & known
                        & scorer::at_most(simd, &squares, self.scratch.best.limit),
                );
                if rows != 0 {
                    self.scratch.best.offer_block(simd, squares, rows, start);
                }
            }
            (start, allowed) = (start + BLOCK_ROWS as u32, allowed >> BLOCK_ROWS);
        }
        Ok(())
    }

    #[inline(always)]
    fn live(&self, start: u32, rows: u32) -> u32 {
        let Some(skip) = self.wanted.skip else {
            return rows;
        };
        bits(rows)
            .filter(|&row| !skip(start + row as u32))
            .fold(0, |live, row| live | 1 << row)
    }

    /// Takes the rows nearest first, so that few need the real formula.
    #[inline(always)]
    fn scan_places<S: Simd>(&mut self, simd: S, start: u32, allowed: u32) -> Result<(), Damaged> {
        let (places, within) = (
            Places::read(simd, self.reader, self.target, start)?,
            self.wanted.within,
        );
        let mut rows = self.live(
            start,
            allowed & places.rows & scorer::at_most(simd, &places.near, self.scratch.best.limit),
        );
        while rows != 0 {
            let mut least = simd.splat(f64::INFINITY);
            for (chunk, &near) in places.near.iter().enumerate() {
                least = simd.min_in((rows >> (8 * chunk)) as u8, near, least);
            }
            let row = (rows & scorer::at_most(simd, &places.near, simd.least_value(least)))
                .trailing_zeros();
            let score = places.score(self.target, row as usize);
            if score <= self.scratch.best.limit
                && (within == f64::INFINITY || self.target.distance(score) <= within)
            {
                self.scratch.best.offer(simd, score, start + row);
            }
            rows &= !(1 << row) & scorer::at_most(simd, &places.near, self.scratch.best.limit);
        }
        Ok(())
    }
}
