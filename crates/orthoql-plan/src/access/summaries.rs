//! Whether an aggregation is cheaper from an index's summaries and counts than from its rows.

use std::cell::OnceCell;
use std::sync::Arc;

use arrow::array::AsArray;
use arrow::datatypes::DataType;
use orthoql_core::aggregate::{AggregateCall, AggregateFunction};
use orthoql_core::intervals::{IntervalFilter, IntervalGroups, KeyDecoder};
use orthoql_core::{Context, Result, Value};
use orthoql_index::{Damaged, Judge, Judgement, KeyBounds};
use orthoql_table::index::{Index, PieceKeys};
use orthoql_table::snapshot::Snapshot;

use super::pricing::Pricing;
use super::{
    Bins, Choice, Demand, IndexPath, Method, ScanAggregation, TwoSteps, is_judged, unusable,
};
use crate::{Options, UseIndex, cost};

/// A way to aggregate a scan's rows while reading few of them.
pub struct SummaryPath {
    pub path: IndexPath,
    pub method: SummaryMethod,
}

#[expect(clippy::large_enum_variant, reason = "there is one for a statement")]
pub enum SummaryMethod {
    /// Nodes that fall into one group are added whole, and only the other rows are read.
    Tally {
        steps: TwoSteps,
        settler: Settler,
        /// For each region, the bins of all the partial keys, or of none.
        bins: Vec<Vec<Bins>>,
    },
    /// The quantiles come from counting. The other calls are an aggregation of their own.
    Ranks,
}

/// Finds the nodes whose rows all pass the filter and fall into one group.
#[derive(Clone)]
pub struct Settler {
    filter: Option<IntervalFilter>,
    pub groups: IntervalGroups,
}

impl Settler {
    /// The lanes that it finds certain are settled, and [`IntervalGroups::label`] gives their groups.
    #[inline]
    pub fn judge(
        &mut self,
        keys: PieceKeys,
        bounds: KeyBounds,
        lanes: u8,
    ) -> Result<Judgement, Damaged> {
        let mut judgement = self.judge_filter(keys, bounds, lanes)?;
        if let passing @ 1.. = judgement.certain {
            judgement.certain = self
                .groups
                .settle(passing, keys.columns_in(bounds, passing))?;
        }
        Ok(judgement)
    }

    /// As [`Self::judge`], but whatever the rows' groups.
    #[inline]
    pub fn judge_filter(
        &mut self,
        keys: PieceKeys,
        bounds: KeyBounds,
        lanes: u8,
    ) -> Result<Judgement, Damaged> {
        let (mut possible, mut certain) = (lanes, lanes);
        if let Some(filter) = &mut self.filter {
            let verdict = filter.judge(lanes, keys.columns_in(bounds, lanes))?;
            (possible, certain) = (verdict.possible, verdict.certain);
        }
        Ok(Judgement { possible, certain })
    }
}

impl IndexPath {
    /// Sends for what a tally of a remote index will read: the summaries, and the stripes that they do not settle.
    pub fn expect_tally(&self, settler: &mut Settler, columns: &[usize]) -> Result<()> {
        self.index.expect_summaries(&self.regions, columns);
        for (at, region) in &self.regions {
            let (tree, mut judge) = (
                self.index.pieces()[*at].tree(),
                SettlingJudge(settler, self.index.piece_keys(*at)),
            );
            let expected = tree
                .outline(region, Some(&mut judge))
                .and_then(|outline| tree.expect(&outline, true, usize::MAX));
            expected.map_err(|damage| self.index.damaged(damage))?;
        }
        Ok(())
    }
}

/// A [`Settler`] for an estimate, which then counts the unsettled rows as undecided.
struct SettlingJudge<'a>(&'a mut Settler, PieceKeys<'a>);

impl Judge for SettlingJudge<'_> {
    fn axes(&self) -> u16 {
        let judged = self
            .0
            .filter
            .iter()
            .flat_map(|filter| filter.program.bounded_columns());
        self.1
            .axes(judged.chain(self.0.groups.program.bounded_columns()))
    }

    fn rules_out_rows(&self) -> bool {
        self.0.filter.is_some()
    }

    fn judge(&mut self, bounds: KeyBounds<'_>, lanes: u8) -> Result<Judgement, Damaged> {
        self.0.judge(self.1, bounds, lanes)
    }
}

/// `None` if it is cheaper to aggregate the rows that `choice` yields. If the index lacks some files, `choice` then has
/// the pruning for their scan.
pub fn choose_summaries(
    request: &ScanAggregation,
    choice: &mut Choice,
    table: &Snapshot,
    options: Options,
    context: &Context,
) -> Result<Option<SummaryPath>> {
    let is_forced = options.use_index == UseIndex::Always;
    let has_few_rows = choice
        .path
        .as_ref()
        .is_some_and(|path| path.found.is_some());
    if choice.condition.is_pending() || (has_few_rows && !is_forced) {
        return Ok(None);
    }
    let pricing = Pricing {
        scan: request.scan,
        table,
        demand: Demand::All,
        condition: &choice.condition,
        context,
        pruning: choice
            .pruning
            .take()
            .map_or_else(OnceCell::new, OnceCell::from),
    };
    let reading = choice
        .path
        .as_ref()
        .map(|path| path.cost)
        .or(choice.scan_cost);
    let (mut best, mut greatest_saving) = (None, if is_forced { f64::NEG_INFINITY } else { 0.0 });
    for index in table
        .indexes()
        .iter()
        .filter(|index| unusable(index, table, options).is_none())
    {
        let Some(mut path) = unpriced(request, index, &pricing)? else {
            continue;
        };
        let priced = match request
            .aggregation
            .calls
            .iter()
            .any(ScanAggregation::is_rank)
        {
            true => price_ranks(request, &mut path, context)?,
            false => price_tally(request, &mut path, &pricing, is_forced)?,
        };
        if let Some((method, aggregating)) = priced
            && let saving = reading.unwrap_or(0.0) + aggregating - path.cost
            && saving > greatest_saving
        {
            (best, greatest_saving) = (Some(SummaryPath { path, method }), saving);
        }
    }
    choice.pruning = pricing.pruning.into_inner();
    Ok(best)
}

/// The path through `index`, if it holds all that the scan reads and can judge the whole filter.
fn unpriced(
    request: &ScanAggregation,
    index: &Arc<Index>,
    pricing: &Pricing,
) -> Result<Option<IndexPath>> {
    if !request.scan.is_covered_by(index) {
        return Ok(None);
    }
    let is_key = |column| index.keys().contains(&column);
    let cover = pricing
        .condition
        .cover(&is_key, &|column| index.is_coordinate(column));
    let judge = cover.judge(
        &request.scan.filter,
        index.schema(),
        &|column| index.bounds_column(column),
        pricing.context,
    );
    if !cover.residual.iter().all(|&at| is_judged(&judge, at)) {
        return Ok(None);
    }
    Ok(Some(IndexPath {
        index: index.clone(),
        regions: index.regions(&cover.boxes, &cover.balls)?,
        cover,
        judge,
        found: None,
        rows: 0.0,
        cost: cost::SUMMARIES,
        method: Method::Region,
    }))
}

/// Whether `index` has the summaries that a partial call needs.
fn summarizes(index: &Index, request: &ScanAggregation, call: &AggregateCall) -> bool {
    // The rows that are scanned may hold so wide a decimal that their sum alone overflows.
    let may_overflow = call.function == AggregateFunction::Sum
        && matches!(call.args[0].ty, DataType::Decimal128(29.., _))
        && !index.uncovered().is_empty();
    !may_overflow
        && request
            .argument(call)
            .is_none_or(|column| index.is_summarized(column))
}

/// Sets the path's rows and cost. Also gives what it would cost to aggregate those rows one by one.
fn price_tally(
    request: &ScanAggregation,
    path: &mut IndexPath,
    pricing: &Pricing,
    is_forced: bool,
) -> Result<Option<(SummaryMethod, f64)>> {
    let index = &path.index;
    let is_served = |steps: &TwoSteps| {
        steps
            .partial
            .calls
            .iter()
            .all(|call| summarizes(index, request, call))
    };
    let Some(steps) = TwoSteps::of(&request.aggregation).filter(is_served) else {
        return Ok(None);
    };
    let keys: Vec<_> = steps
        .partial
        .groups
        .iter()
        .map(|key| request.on_table(key))
        .collect();
    let Some(groups) = IntervalGroups::new(
        &keys,
        &|column| index.bounds_column(column),
        pricing.context,
    ) else {
        return Ok(None);
    };
    let (filter, mut unsettled, mut all_bins) = (path.judge.clone(), 0.0, Vec::new());
    let (judged, mut settler) = (
        filter.is_some() || !keys.is_empty(),
        Settler { filter, groups },
    );
    for in_piece @ (at, region) in &path.regions {
        let (piece, mut judge) = (
            &index.pieces()[*at],
            SettlingJudge(&mut settler, index.piece_keys(*at)),
        );
        if piece.tree().is_remote() {
            let (tree, damaged) = (piece.tree(), |damage| index.damaged(damage));
            let outline = tree.outline(region, Some(&mut judge)).map_err(damaged)?;
            let summaries = (tree.len() * request.scan.columns.len()) as f64 * cost::SUMMARY_BYTES;
            let bytes = tree.bytes_to_fetch(&outline, true).map_err(damaged)? as f64 + summaries;
            path.rows += outline.rows;
            path.cost += cost::finding_gone(piece) + bytes * cost::REMOTE_BYTE;
            // Bins save less time than fetching a stripe takes.
            all_bins.push(Vec::new());
            continue;
        }
        let estimate = piece.tree().estimate_judged(region, &mut judge);
        let estimate = estimate.map_err(|damage| index.damaged(damage))?;
        path.rows += estimate.rows as f64;
        let undecided = estimate.undecided as f64;
        let bins = Bins::of_all(
            &keys,
            index,
            in_piece,
            cost::edge_search_budget(undecided),
            pricing.context,
        );
        let bins = bins.map_err(|damage| index.damaged(damage))?;
        // With bins, the leaves that lie across a few groups are divided and not read.
        let groups: f64 = bins.iter().map(|bins| bins.run_count() as f64).product();
        if bins.is_empty()
            || path.judge.is_some()
            || groups * cost::LEAST_ROWS_PER_BIN > estimate.rows as f64
        {
            unsettled += undecided;
        }
        all_bins.push(bins);
        path.cost += cost::SEGMENT + cost::finding_gone(piece);
        path.cost += cost::tally(
            index.kind(),
            estimate.report,
            request.scan.columns.len(),
            judged,
        );
    }
    if index.is_remote() {
        path.cost += cost::REMOTE_READ;
    }
    let width = keys.len() + steps.partial.calls.len();
    path.cost += pricing.reading(index, &request.scan.columns, unsettled)
        + cost::aggregating(unsettled, width)
        + pricing.uncovered_scan(index, path.rows);
    let is_worthwhile = is_forced || unsettled <= cost::MOST_UNSETTLED * path.rows;
    Ok(is_worthwhile.then(|| {
        (
            SummaryMethod::Tally {
                steps,
                settler,
                bins: all_bins,
            },
            cost::aggregating(path.rows, width),
        )
    }))
}

/// As [`price_tally`], for quantiles. They need exact counts of all the table's rows.
fn price_ranks(
    request: &ScanAggregation,
    path: &mut IndexPath,
    context: &Context,
) -> Result<Option<(SummaryMethod, f64)>> {
    let index = &path.index;
    // On a remote index each of the many counts would be a round.
    if index.is_remote() {
        return Ok(None);
    }
    let calls = request
        .aggregation
        .calls
        .iter()
        .filter(|call| ScanAggregation::is_rank(call));
    let is_of_key = |call| {
        request
            .argument(call)
            .is_some_and(|column| index.keys().contains(&column))
    };
    if !calls.clone().all(is_of_key)
        || !path.cover.residual.is_empty()
        || !index.uncovered().is_empty()
    {
        return Ok(None);
    }
    let fractions =
        |call: &AggregateCall| match call.args.get(1).map(|fractions| fractions.value(context)) {
            Some(Ok(Value::Other(list))) => list
                .as_list_opt::<i32>()
                .map_or(1, |list| list.values().len()),
            _ => 1,
        };
    let ranks = calls.clone().map(fractions).sum::<usize>() as f64;
    for (at, region) in &path.regions {
        let piece = &index.pieces()[*at];
        let estimate = piece
            .tree()
            .estimate(region)
            .map_err(|damage| index.damaged(damage))?;
        // Each count adds a border of its own to that of the region.
        let border = cost::search(index.kind(), estimate.count);
        let counting = cost::SEGMENT + border + cost::cut(index.kind(), estimate.rows as f64);
        path.rows += estimate.rows as f64;
        path.cost += ranks * cost::COUNTS_PER_RANK * counting + cost::finding_gone(piece);
    }
    let selecting = path.rows * calls.count() as f64 * cost::VALUE_SELECTED;
    Ok(Some((SummaryMethod::Ranks, selecting)))
}
