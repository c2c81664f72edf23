//! Reporting and counting the rows of a region.

use super::classify::Classifier;
use super::walk::{Discard, Walk};
use super::{Hits, Work};
use crate::simd::dispatch;
use crate::{Damaged, Region, Tree};

/// A search that hands over its hits a few at a time. It owns all that it needs.
pub struct Search {
    tree: Tree,
    region: Region,
    started: bool,
    walk: Walk,
    work: Work,
}

impl Tree {
    pub fn search(&self, region: Region) -> Search {
        Search { tree: self.clone(), region, started: false, walk: Walk::default(), work: Work::default() }
    }

    /// The number of rows in `region`, and what counting them cost.
    pub fn count(&self, region: &Region) -> Result<(u64, Work), Damaged> {
        let mut search = self.search(region.clone());
        Ok((search.count()?, search.work))
    }
}

impl Search {
    /// Appends about `max` rows to `hits` (under 64 more), or all that are left. Returns whether more may follow.
    pub fn next(&mut self, hits: &mut Hits, max: usize) -> Result<bool, Damaged> {
        self.start()?;
        let classifier = Classifier { reader: self.tree.reader(), region: &self.region };
        dispatch!(self.tree.instructions, simd => self.walk.run(simd, classifier, hits, max.max(1), &mut self.work))?;
        Ok(!self.walk.is_done())
    }

    /// Counts the rows that are left, in place of reporting them.
    pub fn count(&mut self) -> Result<u64, Damaged> {
        self.start()?;
        let classifier = Classifier { reader: self.tree.reader(), region: &self.region };
        let (walk, work) = (&mut self.walk, &mut self.work);
        let rows =
            dispatch!(self.tree.instructions, simd => walk.run(simd, classifier, &mut Discard, usize::MAX, work));
        Ok(rows? as u64)
    }

    /// Starts again on an empty region, which the caller fills. Keeps the memory, and goes on adding up the work.
    pub fn restart(&mut self) -> &mut Region {
        self.started = false;
        self.walk.clear();
        self.region.clear();
        &mut self.region
    }

    /// Divides what is left among one to `parts` searches, for as many threads. The first inherits the work so far.
    pub fn split(mut self, parts: usize) -> Result<Vec<Search>, Damaged> {
        self.start()?;
        let Search { tree, region, walk, mut work, .. } = self;
        let classifier = Classifier { reader: tree.reader(), region: &region };
        let walks = dispatch!(tree.instructions, simd => walk.split(simd, classifier, parts.max(1), &mut work))?;
        let busy = walks.into_iter().enumerate().filter(|(at, walk)| *at == 0 || !walk.is_done());
        let part = |(_, walk)| Search {
            tree: tree.clone(),
            region: region.clone(),
            started: true,
            walk,
            work: std::mem::take(&mut work),
        };
        Ok(busy.map(part).collect())
    }

    pub fn work(&self) -> Work {
        self.work
    }

    pub fn tree(&self) -> &Tree {
        &self.tree
    }

    #[inline]
    fn start(&mut self) -> Result<(), Damaged> {
        if !self.started {
            self.walk.start(Classifier { reader: self.tree.reader(), region: &self.region })?;
            self.started = true;
        }
        Ok(())
    }
}
