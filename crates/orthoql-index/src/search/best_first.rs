//! The leaves of several trees, in an order that the caller gives by ranking nodes' bounds.
//!
//! A node's rank is the earliest that any of its rows can have. Nodes wait in one heap for all the
//! trees, and the earliest is opened next. The caller stops once no node can beat the rows it has.
//!
//! For the rows just past a bound, every leaf that the bound crosses must be opened, in whatever order.
//! Such leaves are not ranked, and wait in a plain queue while their keys come from memory.

use std::cmp::Ordering;
use std::collections::{BinaryHeap, VecDeque};

use super::classify::{Active, Classifier, Undecided};
use super::walk::LOOK_AHEAD;
use super::{Judgement, KeyBounds, Work};
use crate::node::{Boxes, FAN_OUT, Subtree};
use crate::simd::{Simd, bits, dispatch};
use crate::{Damaged, Region, Tree};

/// An axis, and the first and the last of some keys on it.
type AxisKeys = (usize, (u64, u64));

pub trait Ranker {
    type Rank: Ord + Copy + Default;

    /// The axes that it looks at, a bit for each.
    fn axes(&self) -> u16;

    /// Sets the ranks of those of `lanes` that it finds possible. `tree` counts the trees as they
    /// were added. Unless `undecided`, it has already found all these rows certain.
    fn rank(
        &mut self,
        tree: usize,
        bounds: KeyBounds<'_>,
        lanes: u8,
        undecided: bool,
        ranks: &mut [Self::Rank; FAN_OUT],
    ) -> Result<Judgement, Damaged>;

    /// Whether rows of this rank or a later one are still of use. Once false, it stays so.
    fn wants(&self, rank: &Self::Rank) -> bool;

    /// An axis and the keys on it, both included, outside which no row of a tree is of use any more.
    /// Vector code then drops most rows of a leaf before they are ranked one by one.
    fn wanted_keys(&self, _tree: usize) -> Result<Option<AxisKeys>, Damaged> {
        Ok(None)
    }
}

/// A leaf's rows that are in the region.
#[derive(Clone, Copy, Debug)]
pub struct Leaf {
    pub tree: usize,
    pub start: u32,
    /// A bit for each position from `start` on.
    pub rows: u64,
    /// Whether the ranker has not found them all certain.
    pub undecided: bool,
}

pub struct BestFirst<Rank> {
    trees: Vec<(Tree, Region)>,
    heap: BinaryHeap<Waiting<Rank>>,
    /// The leaves that no better rows can rule out, each with the rank of its parent.
    unavoidable: VecDeque<Waiting<Rank>>,
    /// Never cut back, since the nodes that refer to it are opened in any order.
    active: Vec<Active>,
    /// How many of the trees have had their roots opened.
    started: usize,
    work: Work,
}

struct Waiting<Rank> {
    rank: Rank,
    tree: u32,
    subtree: Subtree,
    undecided: Undecided,
}

/// The heap yields the earliest rank. Of equals it yields the smallest, which reaches rows soonest.
impl<Rank: Ord> Ord for Waiting<Rank> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        (&other.rank, other.subtree.len()).cmp(&(&self.rank, self.subtree.len()))
    }
}

impl<Rank: Ord> PartialOrd for Waiting<Rank> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<Rank: Ord> PartialEq for Waiting<Rank> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<Rank: Ord> Eq for Waiting<Rank> {}

impl<Rank: Ord + Copy + Default> BestFirst<Rank> {
    /// A search of each tree's rows in its region.
    pub fn new(trees: Vec<(Tree, Region)>) -> Self {
        BestFirst {
            trees,
            heap: BinaryHeap::with_capacity(64),
            unavoidable: VecDeque::new(),
            active: Vec::new(),
            started: 0,
            work: Work::default(),
        }
    }

    /// Starts again, and lends the regions for a change. Keeps the memory, and goes on adding up the work.
    pub fn restart(&mut self) -> impl Iterator<Item = &mut Region> {
        self.heap.clear();
        self.unavoidable.clear();
        self.active.clear();
        self.started = 0;
        self.trees.iter_mut().map(|(_, region)| region)
    }

    pub fn work(&self) -> Work {
        self.work
    }

    /// No row that is still to come has an earlier rank. `None` if there are none.
    pub fn frontier(&self) -> Option<Rank> {
        let waiting = self.heap.peek().into_iter().chain(&self.unavoidable);
        waiting.map(|waiting| waiting.rank).min()
    }

    /// The leaf of the earliest rank or an unavoidable one, unless the ranker wants none that is left.
    pub fn next(&mut self, ranker: &mut impl Ranker<Rank = Rank>) -> Result<Option<Leaf>, Damaged> {
        while let Some((tree, region)) = self.trees.get(self.started) {
            let reader = tree.reader();
            let root = Classifier { reader, region }.root(&mut self.active)?;
            if let Some((subtree, undecided)) = root {
                self.open(self.started, subtree, undecided.judged(), None, ranker)?;
            }
            self.started += 1;
        }
        // The ranker learns of no rows meanwhile, so what it wants of a tree stays the same.
        let mut known = None;
        while let Some(next) = self.take_next(ranker) {
            let at = next.tree as usize;
            let wanted = match known {
                Some((tree, wanted)) if tree == at => wanted,
                _ => known.insert((at, self.wanted_keys(at, ranker)?)).1,
            };
            let (tree, region) = &self.trees[at];
            let reader = tree.reader();
            if !reader.is_leaf(next.subtree) {
                let wanted = wanted.map(|keys| (keys, next.rank));
                self.open(at, next.subtree, next.undecided, wanted, ranker)?;
                continue;
            }
            self.work.visit(next.subtree.len());
            if self.unavoidable.is_empty() {
                bits(ranker.axes()).for_each(|axis| reader.prefetch_keys(axis, next.subtree));
                self.prefetch_next(ranker.axes());
            }
            let (classifier, active) = (Classifier { reader, region }, &self.active);
            let rows = dispatch!(tree.instructions, simd => {
                let of_use = match wanted {
                    Some((axis, keys)) => classifier.within(simd, next.subtree, axis, keys)?,
                    None => u64::MAX,
                };
                match of_use {
                    0 => Ok::<_, Damaged>(0),
                    _ => Ok(of_use & classifier.rows(simd, next.subtree, next.undecided, active)?),
                }
            })?;
            if rows != 0 {
                return Ok(Some(Leaf {
                    tree: next.tree as usize,
                    start: next.subtree.start,
                    rows,
                    undecided: next.undecided.judge,
                }));
            }
        }
        Ok(None)
    }

    fn take_next(&mut self, ranker: &impl Ranker<Rank = Rank>) -> Option<Waiting<Rank>> {
        if self
            .heap
            .peek()
            .is_some_and(|next| !ranker.wants(&next.rank))
        {
            self.heap.clear();
        }
        match self.unavoidable.len() > LOOK_AHEAD || self.heap.is_empty() {
            true => self.unavoidable.pop_front(),
            false => self.heap.pop(),
        }
    }

    /// The ranker's wanted keys in a tree, as far as they lie in a region of one box.
    fn wanted_keys(&self, at: usize, ranker: &impl Ranker) -> Result<Option<AxisKeys>, Damaged> {
        let (tree, region) = &self.trees[at];
        let wanted = ranker
            .wanted_keys(at)?
            .filter(|(axis, _)| *axis < tree.axes());
        Ok(wanted.map(|(axis, (first, last))| {
            let (low, high) = region.only_box().map_or((0, u64::MAX), |only| only[axis]);
            (axis, (first.max(low), last.min(high)))
        }))
    }

    /// What is now at the top of the heap most often comes next.
    fn prefetch_next(&self, axes: u16) {
        if let Some(next) = self.heap.peek() {
            let reader = self.trees[next.tree as usize].0.reader();
            if reader.is_leaf(next.subtree) {
                let axes = bits(axes | next.undecided.axes);
                axes.for_each(|axis| reader.prefetch_keys(axis, next.subtree));
            } else {
                reader.prefetch_node(next.subtree, axes | next.undecided.axes);
            }
        }
    }

    /// `wanted` are the keys that are still of use, and the rank of the subtree.
    fn open(
        &mut self,
        at: usize,
        subtree: Subtree,
        undecided: Undecided,
        wanted: Option<(AxisKeys, Rank)>,
        ranker: &mut impl Ranker<Rank = Rank>,
    ) -> Result<(), Damaged> {
        self.work.visit(0);
        let (tree, region) = &self.trees[at];
        let (reader, active) = (tree.reader(), &mut self.active);
        let classifier = Classifier { reader, region };
        let (node, mut verdict, (of_use, spanning)) = dispatch!(tree.instructions, simd => reader.node(simd, subtree).map(|node| {
            let verdict = classifier.children(simd, node.boxes, node.children, undecided, active);
            (node, verdict, wanted.map_or((u8::MAX, 0), |(keys, _)| meet_wanted(simd, node.boxes, keys)))
        }))?;
        verdict.touched &= of_use;
        for lane in bits(verdict.touched & spanning) {
            let leaf = node.child(lane);
            if let Some(((axis, _), rank)) = wanted.filter(|_| reader.is_leaf(leaf)) {
                reader.prefetch_keys(axis, leaf);
                let mut own = verdict.undecided(lane);
                own.judge = undecided.judge;
                self.unavoidable.push_back(Waiting {
                    rank,
                    tree: at as u32,
                    subtree: leaf,
                    undecided: own,
                });
                verdict.touched &= !(1 << lane);
            }
        }
        if verdict.touched == 0 {
            return Ok(());
        }
        // The nodes that a bound crosses then tie, so the search goes down to some rows before it opens them all.
        let bounds = KeyBounds::of(&node).within(region);
        let mut ranks = [Rank::default(); FAN_OUT];
        verdict.narrow(ranker.rank(at, bounds, verdict.touched, undecided.judge, &mut ranks)?);
        for lane in bits(verdict.touched).filter(|&lane| ranker.wants(&ranks[lane])) {
            // A leaf that a bound crosses may have a row right at that bound, so it is most often opened.
            if reader.is_leaf(node.child(lane)) {
                classifier.prefetch(node.child(lane), verdict.undecided(lane));
            } else if verdict.undecided(lane).axes != 0 {
                reader.prefetch_node(node.child(lane), verdict.undecided(lane).axes);
            }
            self.heap.push(Waiting {
                rank: ranks[lane],
                tree: at as u32,
                subtree: node.child(lane),
                undecided: verdict.undecided(lane),
            });
        }
        Ok(())
    }
}

/// The lanes that have some of the wanted keys, and those that reach past them at both ends. The wanted keys only ever
/// shrink, so the latter will always have them.
#[inline(always)]
fn meet_wanted<S: Simd>(simd: S, boxes: Boxes<'_>, (axis, (first, last)): AxisKeys) -> (u8, u8) {
    let (low, high) = boxes.axis(simd, axis);
    let (first, last) = (simd.splat_key(first), simd.splat_key(last));
    (
        simd.keys_le(first, high) & simd.keys_le(low, last),
        !simd.keys_le(first, low) & !simd.keys_le(high, last),
    )
}
