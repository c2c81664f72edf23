//! The rows nearest to a target.

mod best;
mod descent;
mod rings;

use crate::scorer::Scorer;
use crate::search::classify::{Active, Classifier, Undecided, Verdict};
use crate::simd::{self, dispatch};
use crate::{Damaged, Region, Target, Tree, Work, curve};

use best::Best;
use descent::{Descent, Frame};
use rings::Rings;

/// Which rows a nearest search is to return. Rows whose distance is NULL or NaN never are.
#[derive(Clone, Copy)]
pub struct Wanted<'a> {
    pub k: usize,
    /// Only rows in this region.
    pub region: Option<&'a Region>,
    /// Not the positions for which this is true.
    pub skip: Option<&'a dyn Fn(u32) -> bool>,
    /// Only rows at most this far away.
    pub within: f64,
    /// Also every row that is as far as the `k`th. Otherwise ties are broken arbitrarily.
    pub keep_ties: bool,
}

impl Wanted<'_> {
    /// The `k` nearest of all rows.
    pub fn new(k: usize) -> Self {
        Wanted {
            k,
            region: None,
            skip: None,
            within: f64::INFINITY,
            keep_ties: false,
        }
    }
}

/// The answers for a batch of targets.
#[derive(Clone, Debug, Default)]
pub struct Neighbours {
    found: Vec<(f64, u32)>,
    spans: Vec<(usize, usize)>,
}

impl Neighbours {
    /// The (distance, position) pairs of one target, nearest first.
    pub fn of(&self, target: usize) -> &[(f64, u32)] {
        let (start, end) = self.spans[target];
        &self.found[start..end]
    }
}

/// Runs nearest searches on any trees, and keeps its memory from one to the next.
#[derive(Default)]
pub struct Nearest {
    scratch: Scratch,
    found: Vec<(f64, u32)>,
}

#[derive(Default)]
struct Scratch {
    best: Best,
    frames: Vec<Frame>,
    /// For a filter: how it meets the children of the node at each depth.
    verdicts: Vec<Verdict>,
    /// For a filter: what is left to test in the subtree at hand.
    undecided: Undecided,
    active: Vec<Active>,
    work: Work,
}

impl Nearest {
    pub fn new() -> Nearest {
        Nearest::default()
    }

    /// (distance, position) pairs, nearest first. The distances are those of [`metric`](crate::metric) to the bit.
    pub fn search(
        &mut self,
        tree: &Tree,
        target: &Target,
        wanted: &Wanted<'_>,
    ) -> Result<&[(f64, u32)], Damaged> {
        self.found.clear();
        self.scratch.search(tree, target, wanted, &mut self.found)?;
        Ok(&self.found)
    }

    /// Searches for the targets `0..count`, in an order that is kind to the cache: the larger the batch, the more so.
    pub fn search_batch(
        &mut self,
        tree: &Tree,
        count: usize,
        target: impl Fn(usize) -> Target,
        wanted: &Wanted<'_>,
        out: &mut Neighbours,
    ) -> Result<(), Damaged> {
        out.found.clear();
        out.spans.clear();
        out.spans.resize(count, (0, 0));
        out.found.reserve(count);
        let axes = if count == 0 { 0 } else { target(0).terms.len() };
        let order = curve::order(count, axes, |index| curve::anchor(&target(index)));
        let mut targets = Vec::new();
        for indexes in order.chunks(64) {
            // Made together, so that the waits for their scattered coordinates overlap.
            targets.clear();
            targets.extend(indexes.iter().map(|&index| target(index as usize)));
            for (&index, target) in indexes.iter().zip(&targets) {
                simd::prefetch(std::ptr::from_ref(&out.spans[index as usize]).cast());
                let start = out.found.len();
                self.scratch.search(tree, target, wanted, &mut out.found)?;
                out.spans[index as usize] = (start, out.found.len());
            }
        }
        Ok(())
    }

    /// The work of all searches so far.
    pub fn work(&self) -> Work {
        self.scratch.work
    }
}

impl Scratch {
    fn search(
        &mut self,
        tree: &Tree,
        target: &Target,
        wanted: &Wanted<'_>,
        out: &mut Vec<(f64, u32)>,
    ) -> Result<(), Damaged> {
        let reader = tree.reader();
        target.check(reader.layout)?;
        let filter = wanted.region.map(|region| Classifier { reader, region });
        self.active.clear();
        let root = match filter {
            Some(filter) => filter.root(&mut self.active)?,
            None => reader.root().map(|root| (root, Default::default())),
        };
        let Some((root, undecided)) = root.filter(|_| wanted.k > 0) else {
            return Ok(());
        };
        let limit = target.scores_at(wanted.within).1;
        self.best.reset(wanted.k, wanted.keep_ties, limit);
        let mut descent = Descent {
            reader,
            target,
            scorer: Scorer::new(reader, target),
            wanted,
            filter,
            scratch: self,
        };
        if let Some(mut rings) = Rings::new(&descent)? {
            if dispatch!(tree.instructions, simd => rings.run(simd, &mut descent))? {
                self.best.finish(target, out);
                return Ok(());
            }
            descent
                .scratch
                .best
                .reset(wanted.k, wanted.keep_ties, limit);
        }
        dispatch!(tree.instructions, simd => descent.run(simd, root, undecided))?;
        self.best.finish(target, out);
        Ok(())
    }
}
