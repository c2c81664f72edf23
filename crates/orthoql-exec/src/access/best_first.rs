//! The candidates for `ORDER BY ... LIMIT k`, `min` and `max`. The sort or the aggregate above still
//! runs, on these few rows.
//!
//! Leaves come in the order of the earliest rank that their bounds allow, from all segments at once.
//! Once `k` rows have passed the filter, the latest rank among them is the *cutoff*, and the search
//! ends at the first node that cannot beat it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use orthoql_core::intervals::{
    IntervalFilter, IntervalOrder, KeyDecoder, LANES, Rank, Ranks, each_lane,
};
use orthoql_core::stream::{BATCH_ROWS, Morsels, single};
use orthoql_core::{Context, Expr, Result};
use orthoql_index::{
    BestFirst, Damaged, Hits, Judgement, KeyBounds, Leaf, Ranker, RowBounds, Work,
};
use orthoql_plan::access::{BestFirstPlan, IndexPath, Method};
use orthoql_plan::physical::Scan;
use orthoql_table::index::Index;
use orthoql_table::residual;

use super::index_scan::{IndexScan, select};
use super::{count_work, passing};

/// Rows wait to be tested for one leaf at first, and then for twice as many each time, up to this number.
const MOST_LEAVES_PER_TEST: usize = 16;

/// `None` if the search ran over its budget.
pub(super) fn open(
    scan: &Arc<Scan>,
    mut path: IndexPath,
    k: usize,
    context: &Context,
) -> Result<Option<Morsels>> {
    let reader = IndexScan::new(scan, &path, context);
    let all_judged = path.cover.residual.iter().all(|&at| path.judges(at));
    let Method::BestFirst(plan) = &mut path.method else {
        return Ok(None);
    };
    let tree = |piece: usize| path.index.pieces()[piece].tree().clone();
    let (pieces, trees): (Vec<_>, Vec<_>) = (path.regions.into_iter())
        .map(|(piece, region)| (piece, (tree(piece), region)))
        .unzip();
    let (mut search, mut found, mut rows_tested) = (BestFirst::new(trees), Vec::new(), 0);
    for (order, ranking) in scan.orders.iter().zip(std::mem::take(&mut plan.orders)) {
        let mut top = TopRows {
            reader: &reader,
            condition: order.condition.as_ref(),
            all_judged: all_judged && order.condition.is_none(),
            ranker: IndexRanker::new(&path.index, &pieces, path.judge.as_mut(), ranking),
            k,
            latest: BinaryHeap::new(),
            passed: Vec::new(),
            untested: BinaryHeap::new(),
            rows_tested,
            context,
        };
        top.ranker.keeps_ties = order.keys.len() > top.ranker.order.key_count();
        if !top.search(&mut search, plan)? {
            count_work(context, Work::default(), search.work());
            return Ok(None);
        }
        rows_tested = top.rows_tested;
        found.extend(top.finish());
        _ = search.restart();
    }
    count_work(context, Work::default(), search.work());
    found.sort_unstable();
    found.dedup();
    let batches = found.chunk_by(|a, b| a.0 == b.0);
    let batches = batches.flat_map(|rows| rows.chunks(BATCH_ROWS));
    let batches: Vec<_> = batches
        .map(|rows| (rows[0].0, hits(rows.iter().map(|row| row.1))))
        .collect();
    let gather = move |(piece, hits): (usize, Hits)| reader.gather(piece, &hits);
    Ok(Some(single(batches.into_iter().map(gather))))
}

fn hits(positions: impl Iterator<Item = u32>) -> Hits {
    Hits {
        ranges: Vec::new(),
        positions: positions.collect(),
    }
}

/// Ranks and judges the nodes and the rows of an index's pieces.
struct IndexRanker<'a> {
    index: &'a Index,
    /// The piece of each of the search's trees.
    pieces: &'a [usize],
    filter: Option<&'a mut IntervalFilter>,
    order: IntervalOrder,
    axes: u16,
    /// If so, a row counts even past the cutoff, since a scan would raise its error.
    can_fail: bool,
    /// Of the lanes that were ranked last.
    ranks: Ranks,
    cutoff: Option<Rank>,
    /// Whether further sort keys choose among the rows of one rank.
    keeps_ties: bool,
}

impl<'a> IndexRanker<'a> {
    fn new(
        index: &'a Index,
        pieces: &'a [usize],
        filter: Option<&'a mut IntervalFilter>,
        order: IntervalOrder,
    ) -> Self {
        let judged = filter
            .iter()
            .flat_map(|filter| filter.program.bounded_columns());
        let axes = order
            .program
            .bounded_columns()
            .chain(judged)
            .filter_map(|column| index.axis(column));
        IndexRanker {
            index,
            pieces,
            axes: axes.fold(0, |axes, axis| axes | 1 << axis),
            can_fail: order.program.can_fail()
                || filter.iter().any(|filter| filter.program.can_fail()),
            filter,
            order,
            ranks: Ranks::default(),
            cutoff: None,
            keeps_ties: false,
        }
    }

    /// Sets `self.ranks` for the lanes that it finds possible and wants.
    fn assess(
        &mut self,
        tree: usize,
        bounds: KeyBounds,
        lanes: u8,
        undecided: bool,
    ) -> Result<Judgement, Damaged> {
        let keys = self.index.piece_keys(self.pieces[tree]);
        let keys = keys.led_by(self.order.program.bounded_columns().next());
        let (mut possible, mut certain, mut may_fail) = (lanes, lanes, 0);
        if let Some(filter) = self.filter.as_mut().filter(|_| undecided) {
            let verdict = filter.judge(lanes, keys.columns_in(bounds, lanes))?;
            (possible, certain, may_fail) = (verdict.possible, verdict.certain, verdict.may_fail);
        }
        self.order
            .rank(possible, keys.columns_in(bounds, possible), &mut self.ranks)?;
        // A scan would raise the error wherever the row stands in the order.
        each_lane(may_fail).for_each(|lane| self.ranks.first[lane] = IntervalOrder::FAILING);
        for lane in each_lane(possible).filter(|&lane| !self.wants(&self.ranks.first[lane])) {
            possible &= !(1 << lane);
        }
        Ok(Judgement { possible, certain })
    }
}

impl Ranker for IndexRanker<'_> {
    type Rank = Rank;

    fn axes(&self) -> u16 {
        self.axes
    }

    fn rank(
        &mut self,
        tree: usize,
        bounds: KeyBounds<'_>,
        lanes: u8,
        undecided: bool,
        ranks: &mut [Rank; LANES],
    ) -> Result<Judgement, Damaged> {
        let judgement = self.assess(tree, bounds, lanes, undecided)?;
        *ranks = self.ranks.first;
        Ok(judgement)
    }

    fn wanted_keys(&self, tree: usize) -> Result<Option<(usize, (u64, u64))>, Damaged> {
        let cutoff = self.cutoff.as_ref().filter(|_| !self.can_fail);
        let wanted = cutoff.and_then(|cutoff| self.order.keys_up_to(cutoff));
        let Some((column, ty, keys)) = wanted else {
            return Ok(None);
        };
        let piece = &self.index.pieces()[self.pieces[tree]];
        let codes = |axis| Ok((axis, piece.axis(axis).bounds(&keys, ty)?));
        self.index.axis(column).map(codes).transpose()
    }

    #[inline]
    fn wants(&self, rank: &Rank) -> bool {
        self.cutoff
            .is_none_or(|cutoff| *rank < cutoff || (self.keeps_ties && *rank == cutoff))
    }
}

/// A row, with the ranks between which it lies. They differ where its keys' intervals are not exact.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct RankedRow {
    first: Rank,
    last: Rank,
    piece: usize,
    position: u32,
}

/// Rows of one tree that wait for enough others to fill the lanes. Once there is a cutoff, a leaf has few to offer.
#[derive(Default)]
struct UnrankedRows {
    tree: usize,
    positions: Vec<u32>,
    /// Whether the filter has yet to judge some of them.
    undecided: bool,
    bounds: RowBounds,
}

/// Collects the rows that may be among the first `k` of one order.
struct TopRows<'a> {
    reader: &'a IndexScan,
    condition: Option<&'a Expr>,
    /// Whether a row that the ranker finds certain needs no test.
    all_judged: bool,
    ranker: IndexRanker<'a>,
    k: usize,
    /// The `k` least of the passed rows' last ranks.
    latest: BinaryHeap<Rank>,
    passed: Vec<RankedRow>,
    untested: BinaryHeap<Reverse<RankedRow>>,
    rows_tested: usize,
    context: &'a Context,
}

impl TopRows<'_> {
    /// Returns whether it came to its end within the budget.
    fn search(&mut self, search: &mut BestFirst<Rank>, plan: &BestFirstPlan) -> Result<bool> {
        let (index, mut unranked) = (self.ranker.index, UnrankedRows::default());
        let (mut leaves, mut rows, mut more) = (1, self.k.clamp(1, BATCH_ROWS), self.k > 0);
        while more {
            self.context.check()?;
            for _ in 0..leaves {
                let leaf = search.next(&mut self.ranker);
                let offered = leaf
                    .and_then(|leaf| leaf.map(|leaf| self.offer(leaf, &mut unranked)).transpose());
                more = offered.map_err(|damage| index.damaged(damage))?.is_some();
            }
            self.rank(&mut unranked)
                .map_err(|damage| index.damaged(damage))?;
            leaves = (2 * leaves).min(MOST_LEAVES_PER_TEST);
            // A fetch is dear, so a row that needs one waits until no unseen row can come before it.
            let due = search.frontier().filter(|_| self.reader.fetches());
            loop {
                if plan.is_over_budget(search.work(), self.rows_tested) {
                    return Ok(false);
                }
                let most = if self.reader.fetches() {
                    rows
                } else {
                    BATCH_ROWS
                };
                if !self.test_earliest(most, due)? {
                    break;
                }
                rows = (2 * rows).min(BATCH_ROWS);
            }
        }
        Ok(true)
    }

    fn offer(&mut self, mut leaf: Leaf, unranked: &mut UnrankedRows) -> Result<(), Damaged> {
        if leaf.tree != unranked.tree {
            self.rank(unranked)?;
            unranked.tree = leaf.tree;
        }
        while leaf.rows != 0 {
            unranked
                .positions
                .push(leaf.start + leaf.rows.trailing_zeros());
            unranked.undecided |= leaf.undecided;
            leaf.rows &= leaf.rows - 1;
            if unranked.positions.len() == LANES {
                self.rank(unranked)?;
            }
        }
        Ok(())
    }

    /// Passes each of the rows, drops it, or leaves it to be tested.
    fn rank(&mut self, unranked: &mut UnrankedRows) -> Result<(), Damaged> {
        let UnrankedRows {
            tree,
            positions,
            undecided,
            bounds,
        } = unranked;
        if positions.is_empty() {
            return Ok(());
        }
        let (index, piece) = (self.ranker.index, self.ranker.pieces[*tree]);
        let is_whole = index.pieces()[piece].is_whole();
        let (bounds, lanes) =
            bounds.at(index.pieces()[piece].tree(), self.ranker.axes, positions)?;
        let undecided = std::mem::take(undecided);
        let Judgement { possible, certain } =
            self.ranker.assess(*tree, bounds, lanes, undecided)?;
        for lane in each_lane(possible) {
            let row = RankedRow {
                first: self.ranker.ranks.first[lane],
                last: self.ranker.ranks.last[lane],
                piece,
                position: positions[lane],
            };
            if !is_whole && index.is_deleted(piece, row.position) {
                continue;
            }
            match self.all_judged && certain >> lane & 1 != 0 {
                true => self.pass(row),
                false => self.untested.push(Reverse(row)),
            }
        }
        positions.clear();
        Ok(())
    }

    /// Takes a row that meets the filter.
    fn pass(&mut self, row: RankedRow) {
        if !self.ranker.wants(&row.first) {
            return;
        }
        self.passed.push(row);
        if self.latest.len() < self.k {
            self.latest.push(row.last);
        } else if let Some(mut latest) = self.latest.peek_mut() {
            *latest = row.last.min(*latest);
        }
        if self.latest.len() == self.k {
            self.ranker.cutoff = self.latest.peek().copied();
        }
    }

    /// Tests the filter on the `most` earliest untested rows, up to the rank `due`. Returns whether there were any.
    fn test_earliest(&mut self, most: usize, due: Option<Rank>) -> Result<bool> {
        let mut rows = Vec::new();
        while let Some(&Reverse(row)) = self.untested.peek()
            && rows.len() < most
            && due.is_none_or(|due| row.first <= due)
        {
            if !self.ranker.wants(&row.first) {
                self.untested.clear();
                break;
            }
            self.untested.pop();
            rows.push(row);
        }
        self.rows_tested += rows.len();
        rows.sort_unstable_by_key(|row| (row.piece, row.position));
        for rows in rows.chunk_by(|a, b| a.piece == b.piece) {
            let (piece, mut kept) = (rows[0].piece, hits(rows.iter().map(|row| row.position)));
            self.reader.narrow(piece, &mut kept)?;
            if let Some(condition) = self.condition.filter(|_| !kept.is_empty()) {
                let (index, tested) = (self.ranker.index, residual::columns([condition]));
                let keep = passing(index, piece, &kept, [condition], &tested, self.context)?;
                select(&mut kept, &keep);
            }
            let is_kept = |row: &&RankedRow| kept.positions.binary_search(&row.position).is_ok();
            rows.iter().filter(is_kept).for_each(|row| self.pass(*row));
        }
        Ok(!rows.is_empty())
    }

    /// Each candidate's piece and position.
    fn finish(self) -> impl Iterator<Item = (usize, u32)> + use<> {
        let cutoff = self.ranker.cutoff;
        let rows = self.passed.into_iter();
        let rows = rows.filter(move |row| cutoff.is_none_or(|cutoff| row.first <= cutoff));
        rows.map(|row| (row.piece, row.position))
    }
}
