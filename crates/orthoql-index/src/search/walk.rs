//! A depth-first walk of the nodes that a region crosses, which can pause anywhere.

use std::collections::VecDeque;
use std::ops::Range;

use super::classify::{Active, Classifier, Undecided};
use super::{Hits, Judge, Work};
use crate::Damaged;
use crate::node::Subtree;
use crate::simd::{BASELINE, Simd, bits};

/// How many leaves wait, with their keys on the way from memory, while the walk goes on.
pub(super) const LOOK_AHEAD: usize = 12;

/// A caller's judge, and where the rows go that it leaves undecided.
pub(crate) struct Judging<'a> {
    pub judge: &'a mut dyn Judge,
    pub undecided: &'a mut Hits,
}

#[derive(Clone, Default)]
pub(crate) struct Walk {
    nodes: Vec<(Subtree, Undecided)>,
    leaves: VecDeque<(Subtree, Undecided)>,
    inside: Vec<Range<u32>>,
    active: Vec<Active>,
}

impl Walk {
    pub fn clear(&mut self) {
        self.nodes.clear();
        self.leaves.clear();
        self.inside.clear();
    }

    #[inline]
    pub fn start(&mut self, classifier: Classifier<'_>, judged: bool) -> Result<(), Damaged> {
        self.nodes.reserve(32);
        self.leaves.reserve(LOOK_AHEAD + 8);
        self.active.clear();
        if let Some((root, undecided)) = classifier.root(&mut self.active)? {
            self.nodes.push((
                root,
                if judged {
                    undecided.judged()
                } else {
                    undecided
                },
            ));
        }
        Ok(())
    }

    pub fn is_done(&self) -> bool {
        self.nodes.is_empty() && self.leaves.is_empty() && self.inside.is_empty()
    }

    /// Goes on until `max` rows are found, give or take a leaf, and returns their number. A count passes no `hits`.
    #[inline(always)]
    pub fn run<S: Simd>(
        &mut self,
        simd: S,
        classifier: Classifier<'_>,
        mut hits: Option<&mut Hits>,
        mut judging: Option<Judging<'_>>,
        max: usize,
        work: &mut Work,
    ) -> Result<usize, Damaged> {
        let mut found = 0;
        while found < max {
            if let Some(range) = self.inside.pop() {
                let end = range.start + range.len().min(max - found) as u32;
                if end < range.end {
                    self.inside.push(end..range.end);
                }
                found += (end - range.start) as usize;
                if let Some(hits) = &mut hits {
                    hits.add_range(range.start..end);
                }
            } else if let Some((leaf, undecided)) = self.ripe_leaf() {
                work.visit(leaf.len());
                let rows = classifier.rows(simd, leaf, undecided, &self.active)?;
                found += rows.count_ones() as usize;
                if let Some(judging) = judging.as_mut().filter(|_| undecided.judge) {
                    if rows.count_ones() as usize == leaf.len() {
                        judging.undecided.add_range(leaf.start..leaf.end);
                    } else {
                        simd.push_positions(leaf.start, rows, &mut judging.undecided.positions);
                    }
                    for axis in bits(judging.judge.axes()) {
                        classifier.reader.prefetch_keys(axis, leaf);
                    }
                } else if let Some(hits) = &mut hits {
                    simd.push_positions(leaf.start, rows, &mut hits.positions);
                }
            } else if let Some((subtree, undecided)) = self.nodes.pop() {
                self.active.truncate(undecided.active_end());
                let judge = judging.as_mut().map(|judging| &mut *judging.judge);
                self.open(simd, classifier, judge, subtree, undecided, work)?;
            } else {
                break;
            }
        }
        Ok(found)
    }

    /// The leaves of a union cannot wait, as the next node may overwrite their lists of boxes.
    #[inline(always)]
    fn ripe_leaf(&mut self) -> Option<(Subtree, Undecided)> {
        let ripe =
            self.leaves.len() > LOOK_AHEAD || self.nodes.is_empty() || !self.active.is_empty();
        if ripe { self.leaves.pop_front() } else { None }
    }

    #[inline(always)]
    fn open<'j, S: Simd>(
        &mut self,
        simd: S,
        classifier: Classifier<'_>,
        judge: Option<&mut (dyn Judge + 'j)>,
        subtree: Subtree,
        undecided: Undecided,
        work: &mut Work,
    ) -> Result<(), Damaged> {
        work.visit(0);
        let node = classifier.reader.node(simd, subtree)?;
        let mut verdict =
            classifier.children(simd, node.boxes, node.children, undecided, &mut self.active);
        verdict.consult(judge.filter(|_| undecided.judge), &node)?;
        // Neighbours that are both inside make one range.
        let (firsts, lasts) = (
            verdict.inside & !(verdict.inside << 1),
            verdict.inside & !(verdict.inside >> 1),
        );
        for (first, last) in bits(firsts).zip(bits(lasts)) {
            self.inside
                .push(node.child(first).start..node.child(last).end);
        }
        for reversed in bits(verdict.crossing().reverse_bits()) {
            let (child, undecided) = (node.child(7 - reversed), verdict.undecided(7 - reversed));
            if classifier.reader.is_leaf(child) {
                classifier.prefetch(child, undecided);
                self.leaves.push_back((child, undecided));
            } else {
                classifier
                    .reader
                    .prefetch_node(child, classifier.tested_axes(undecided));
                self.nodes.push((child, undecided));
            }
        }
        Ok(())
    }

    /// Deals what is left to `parts` walks of about equal size.
    pub fn split(
        mut self,
        classifier: Classifier<'_>,
        mut judge: Option<&mut dyn Judge>,
        parts: usize,
        work: &mut Work,
    ) -> Result<Vec<Walk>, Damaged> {
        // Whole levels are opened in order, which keeps the stack sorted by the ends of its lists of boxes.
        while !self.nodes.is_empty() && self.nodes.len() < 8 * parts {
            for (subtree, undecided) in std::mem::take(&mut self.nodes) {
                self.open(
                    BASELINE,
                    classifier,
                    judge.as_deref_mut(),
                    subtree,
                    undecided,
                    work,
                )?;
            }
        }
        let mut walks = vec![
            Walk {
                active: self.active,
                ..Walk::default()
            };
            parts
        ];
        let (nodes, leaves) = (self.nodes.len(), self.leaves.len());
        for (at, node) in self.nodes.into_iter().enumerate() {
            walks[at * parts / nodes].nodes.push(node);
        }
        for (at, leaf) in self.leaves.into_iter().enumerate() {
            walks[at * parts / leaves].leaves.push_back(leaf);
        }
        let share = self
            .inside
            .iter()
            .map(Range::len)
            .sum::<usize>()
            .div_ceil(parts);
        let mut dealt = 0;
        for mut range in self.inside {
            while !range.is_empty() {
                let len = range.len().min(share - dealt % share);
                walks[dealt / share]
                    .inside
                    .push(range.start..range.start + len as u32);
                range.start += len as u32;
                dealt += len;
            }
        }
        Ok(walks)
    }
}
