//! The best rows so far, and the score that another must beat.

use std::collections::BinaryHeap;

use crate::Target;

/// Up to this many rows, a sorted array is faster than a heap.
const FEW: usize = 32;

/// A score's bits, which sort as it does since it is never negative, and a position.
type Entry = (u64, u32);

#[derive(Default)]
pub(super) struct Best {
    k: usize,
    keep_ties: bool,
    few: Vec<Entry>,
    many: BinaryHeap<Entry>,
    /// Rows outside the best `k` that may yet tie with the last of them.
    ties: Vec<Entry>,
    /// Only scores up to this one matter.
    pub limit: f64,
}

impl Best {
    #[inline]
    pub fn reset(&mut self, k: usize, keep_ties: bool, limit: f64) {
        (self.k, self.keep_ties, self.limit) = (k, keep_ties, limit);
        self.few.clear();
        self.many.clear();
        self.ties.clear();
    }

    /// `score` must be within the limit.
    #[inline(always)]
    pub fn offer(&mut self, score: f64, position: u32) {
        let entry = (score.to_bits(), position);
        let (dropped, last) = if self.k <= FEW { self.add_to_few(entry) } else { self.add_to_many(entry) };
        let Some(last) = last else { return };
        if !self.keep_ties {
            self.limit = if last == 0 { -1.0 } else { f64::from_bits(last - 1) };
            return;
        }
        // Scores a few steps apart can round to one distance.
        self.limit = self.limit.min(f64::from_bits(last) * (1.0 + 1e-14));
        if let Some(dropped) = dropped.filter(|dropped| f64::from_bits(dropped.0) <= self.limit) {
            self.add_tie(dropped);
        }
    }

    /// Returns the entry that fell out, and the `k`th score once there is one.
    #[inline(always)]
    fn add_to_few(&mut self, entry: Entry) -> (Option<Entry>, Option<u64>) {
        let mut at = self.few.len();
        self.few.push(entry);
        while at > 0 && self.few[at - 1].0 > entry.0 {
            self.few[at] = self.few[at - 1];
            at -= 1;
        }
        self.few[at] = entry;
        let dropped = if self.few.len() > self.k { self.few.pop() } else { None };
        (dropped, self.few.get(self.k - 1).map(|last| last.0))
    }

    fn add_to_many(&mut self, entry: Entry) -> (Option<Entry>, Option<u64>) {
        let dropped = if self.many.len() < self.k {
            self.many.push(entry);
            None
        } else {
            let worse = self.many.peek_mut().filter(|last| last.0 > entry.0);
            Some(worse.map_or(entry, |mut last| std::mem::replace(&mut *last, entry)))
        };
        (dropped, self.many.peek().filter(|_| self.many.len() == self.k).map(|last| last.0))
    }

    fn add_tie(&mut self, entry: Entry) {
        if self.ties.len() == self.ties.capacity() {
            self.ties.retain(|tie| f64::from_bits(tie.0) <= self.limit);
            self.ties.reserve(self.ties.len());
        }
        self.ties.push(entry);
    }

    /// Appends the rows with their distances, nearest first.
    #[inline]
    pub fn finish(&mut self, target: &Target, out: &mut Vec<(f64, u32)>) {
        let measured = |(score, position): Entry| (target.distance(f64::from_bits(score)), position);
        if self.k > FEW {
            self.few.extend(self.many.drain());
            self.few.sort_unstable();
        }
        out.extend(self.few.iter().copied().map(measured));
        if let (false, Some(&(last, _))) = (self.ties.is_empty(), out.last()) {
            out.extend(self.ties.iter().copied().map(measured).filter(|tie| tie.0 == last));
        }
    }
}
