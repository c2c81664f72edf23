//! Prices running a subquery once for each outer row, on an index, beside unnesting it.
//!
//! Unnesting reads the whole inner table, and forms every pair of an outer value and a row that
//! meets the filter. A run on an index reads only what that value needs: for a `LIMIT`, a `min` or a
//! `count(*)`, far fewer rows than meet the filter.

use orthoql_core::aggregate::{AggregateCall, AggregateFunction};
use orthoql_core::expr::Comparison;
use orthoql_core::{Expr, ExprKind};
use orthoql_sql::logical::{ColumnId, Plan};

use crate::walk::{Bindings, columns_of, inline, is_correlated, reads_only};
use crate::{Planner, UseIndex, cost};

/// A subquery that reads one table.
struct TableQuery<'p> {
    table: usize,
    /// The conjuncts of the filter on the table.
    filter: &'p [Expr],
    /// The sort keys or the arguments of `min` and `max`, by which an index may be searched best first.
    ranking: Vec<Expr>,
    /// Whether it needs only a few of the rows that meet the filter, or only their number.
    needs_few_rows: bool,
}

pub(super) fn is_cheaper(
    planner: &Planner,
    outer: &Plan,
    subquery: &Plan,
    bindings: &Bindings,
) -> bool {
    if planner.options.use_index == UseIndex::Never {
        return false;
    }
    if planner.asks_for_nearest(subquery, bindings) {
        return true;
    }
    let Some(query) = TableQuery::read(subquery) else {
        return false;
    };
    let correlated = query.filter.iter().filter(|c| is_correlated(c, bindings));
    let correlated: Vec<_> = correlated.collect();
    let searchable: Vec<_> = correlated
        .iter()
        .copied()
        .filter(|c| can_search(c))
        .collect();
    let wanted_keys = columns_of(searchable.iter().copied().chain(&query.ranking));
    let table = &planner.tables[query.table];
    let keys: Vec<_> = wanted_keys
        .iter()
        .filter_map(|id| planner.columns[*id].origin)
        .collect();
    let has_index = table.indexes().iter().any(|index| {
        let mut keys = keys.iter();
        keys.any(|(_, column)| index.is_searched_by(*column))
    });
    if planner.options.use_index == UseIndex::Always && has_index {
        return true;
    }

    let outer_values: Vec<_> = bindings.iter().map(|(_, id)| planner.column(*id)).collect();
    let runs = planner.groups(planner.rows(outer), &outer_values);
    let rows = table.rows() as f64;
    let unnested = cost::unnested(rows, runs * rows * planner.pair_share(&correlated, rows));
    let mut read_per_run = rows * planner.pair_share(&searchable, rows);
    if query.needs_few_rows {
        read_per_run = read_per_run.min(cost::FEW_HITS as f64);
    }
    let rows_to_index = if has_index { 0.0 } else { rows };
    cost::per_row(runs, read_per_run, rows_to_index) < unnested
}

/// An equality on a computed value of the inner row can be hashed, but no index has it as a key.
fn can_search(condition: &Expr) -> bool {
    let is_column_or_outer = |mut expr: &Expr| {
        while let ExprKind::Cast { input, .. } = &expr.kind {
            expr = input;
        }
        matches!(expr.kind, ExprKind::Column(_)) || reads_only(expr, &[])
    };
    match &condition.kind {
        ExprKind::Compare {
            op: Comparison::Eq | Comparison::NotDistinct,
            left,
            right,
        } => is_column_or_outer(left) && is_column_or_outer(right),
        _ => true,
    }
}

impl<'p> TableQuery<'p> {
    fn read(mut plan: &'p Plan) -> Option<Self> {
        let mut query = TableQuery {
            table: 0,
            filter: &[],
            ranking: Vec::new(),
            needs_few_rows: false,
        };
        loop {
            plan = match plan {
                Plan::Scan { source, .. } => {
                    query.table = source.id;
                    return Some(query);
                }
                Plan::Filter { input, predicate } => {
                    query.filter = predicate.conjuncts();
                    input
                }
                Plan::Project { input, columns } => {
                    let on_input = query.ranking.iter().filter_map(|key| inline(key, columns));
                    query.ranking = on_input.collect();
                    input
                }
                Plan::Sort { input, keys } => {
                    query.ranking = keys.iter().take(1).map(|key| key.expr.clone()).collect();
                    input
                }
                Plan::Limit { input, limit, .. } => {
                    query.needs_few_rows = limit.is_some();
                    input
                }
                Plan::Aggregate {
                    input,
                    groups,
                    aggregates,
                } => {
                    query.needs_few_rows = groups.is_empty() && aggregates.iter().all(is_searched);
                    let arguments = aggregates.iter().filter_map(|(_, call)| call.args.last());
                    query.ranking = arguments
                        .filter(|_| query.needs_few_rows)
                        .cloned()
                        .collect();
                    input
                }
                _ => return None,
            };
        }
    }
}

/// Whether an index answers the call without reading every row.
fn is_searched((_, call): &(ColumnId, AggregateCall)) -> bool {
    use AggregateFunction::{ArgMax, ArgMin, Count, Max, Min};
    match call.function {
        Count => call.args.is_empty() && call.filter.is_none(),
        Min | Max | ArgMin | ArgMax => true,
        _ => false,
    }
}
