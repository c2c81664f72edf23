//! A depth-first search that takes the nearest child first, and drops those that cannot hold a better row.

use super::{Scratch, Wanted};
use crate::gauge::{self, Places};
use crate::metric::haversine;
use crate::node::{self, Links, Node, Reader, Subtree};
use crate::search::classify::{Classifier, Undecided, Verdict};
use crate::simd::{Simd, bits};
use crate::{Damaged, Target};

/// A node with children still to try.
pub(super) struct Frame {
    near: [f64; 8],
    links: Links,
    node: u32,
    lanes: u8,
    verdict: Verdict,
}

pub(super) struct Descent<'a> {
    pub reader: Reader<'a>,
    pub target: &'a Target,
    pub wanted: &'a Wanted<'a>,
    pub filter: Option<Classifier<'a>>,
    pub scratch: &'a mut Scratch,
}

impl Descent<'_> {
    #[inline(always)]
    pub fn run<S: Simd>(&mut self, simd: S, root: Subtree, undecided: Undecided) -> Result<(), Damaged> {
        self.scratch.frames.clear();
        let mut next = Some((root, undecided));
        loop {
            if let Some((subtree, undecided)) = next.take() {
                self.open(simd, subtree, undecided)?;
            }
            let Some(frame) = self.scratch.frames.last_mut() else { return Ok(()) };
            let near = simd.floats(frame.near);
            frame.lanes &= simd.le(near, simd.splat(self.scratch.best.limit));
            if frame.lanes == 0 {
                self.scratch.frames.pop();
                continue;
            }
            let lane = simd.least(near, frame.lanes);
            frame.lanes &= !(1 << lane);
            let child = node::child(&frame.links, frame.node, lane);
            let undecided = if self.filter.is_some() { frame.verdict.undecided(lane) } else { Undecided::default() };
            if self.reader.is_leaf(child) {
                self.scan(simd, child, undecided)?;
            } else {
                next = Some((child, undecided));
            }
        }
    }

    #[inline(always)]
    fn open<S: Simd>(&mut self, simd: S, subtree: Subtree, undecided: Undecided) -> Result<(), Damaged> {
        self.scratch.work.visit(0);
        let node = self.reader.node(simd, subtree)?;
        let reach = gauge::reach(simd, self.reader, self.target, node.boxes);
        let (mut near, mut lanes, mut verdict) =
            (simd.array(reach.near), node.children & reach.some, Verdict::default());
        if let Some(filter) = self.filter {
            self.scratch.active.truncate(undecided.active_end());
            verdict = filter.children(simd, node.boxes, lanes, undecided, &mut self.scratch.active);
            lanes = verdict.touched;
        }
        if self.target.on_sphere {
            self.score_single_places(&node, lanes, &mut near);
        }
        self.scratch.frames.push(Frame { near, links: *node.links, node: node.index, lanes, verdict });
        Ok(())
    }

    /// A bound with a margin is always below the score, and would send the search through every duplicate of a place.
    fn score_single_places(&self, node: &Node<'_>, lanes: u8, near: &mut [f64; 8]) {
        let [north, east] = [self.target.terms[0], self.target.terms[1]];
        for lane in bits(lanes) {
            let single = |axis: usize| {
                let (low, high) = node.boxes.bounds(axis, lane);
                (low == high).then(|| self.reader.layout.axes[axis].scale.coordinate(low))
            };
            if let (Some(latitude), Some(longitude)) = (single(north.0), single(east.0)) {
                near[lane] = haversine(latitude, longitude, north.1, east.1);
            }
        }
    }

    /// Offers the rows of a leaf.
    #[inline(always)]
    pub fn scan<S: Simd>(&mut self, simd: S, leaf: Subtree, undecided: Undecided) -> Result<(), Damaged> {
        self.scratch.work.visit(leaf.len());
        let allowed = match self.filter {
            Some(filter) if undecided.any() => filter.rows(simd, leaf, undecided, &self.scratch.active)?,
            _ => u64::MAX,
        };
        if allowed == 0 {
            return Ok(());
        }
        let (best, target, wanted) = (&mut self.scratch.best, self.target, self.wanted);
        let is_live = |row: usize| !wanted.skip.is_some_and(|skip| skip(leaf.start + row as u32));
        if target.on_sphere {
            let places = Places::read(simd, self.reader, target, leaf)?;
            for row in bits(allowed & places.rows & gauge::at_most(simd, &places.near, best.limit)) {
                if places.near.as_flattened()[row] <= best.limit && is_live(row) {
                    let score = places.score(target, row);
                    if score <= best.limit && (wanted.within.is_infinite() || target.distance(score) <= wanted.within) {
                        best.offer(score, leaf.start + row as u32);
                    }
                }
            }
            return Ok(());
        }
        let mut squares = [[0.0; 8]; 8];
        let rows = allowed & gauge::squares(simd, self.reader, target, leaf, &mut squares)?;
        for row in bits(rows & gauge::at_most(simd, &squares, best.limit)) {
            let score = squares.as_flattened()[row];
            if score <= best.limit && is_live(row) {
                best.offer(score, leaf.start + row as u32);
            }
        }
        Ok(())
    }
}
