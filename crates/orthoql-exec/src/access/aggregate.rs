//! An aggregation of one table's rows: from an index's summaries where the planner finds that cheaper.

use std::sync::Arc;

use orthoql_core::Result;
use orthoql_core::stream::{Batch, Morsels, map_batches, single};
use orthoql_plan::access::{
    Demand, IndexPath, ScanAggregation, SummaryMethod, choose_summaries, describe_summaries,
};
use orthoql_plan::operators::Aggregation;
use orthoql_plan::physical::Node;

use super::{choose_path, note_path, ranks, read, repeated, tally, with_uncovered};
use crate::open::open;
use crate::{Scope, operators};

pub(crate) fn aggregate(
    input: &Node,
    aggregation: &Arc<Aggregation>,
    reopen: Option<operators::Reopen>,
    scope: &Scope,
) -> Result<Morsels> {
    let (execution, context) = (&scope.execution, &scope.context);
    let scan = ScanAggregation::scan_below(input);
    if let Some(scope) = scan.and_then(|scan| repeated::redirect(scan, scope)) {
        return aggregate(input, aggregation, reopen, &scope);
    }
    let grouped = |rows: Morsels, of_rows: Arc<Aggregation>| {
        Ok(operators::aggregate_or_restart(
            rows, reopen, of_rows, context,
        ))
    };
    let request = scan
        .filter(|scan| !execution.tables[scan.table].indexes().is_empty())
        .filter(|scan| scope.with_join_filters(scan).is_none())
        .and_then(|_| ScanAggregation::of(input, aggregation));
    let Some(request) = request else {
        return grouped(open(input, scope)?, aggregation.clone());
    };
    let (node, scan) = (request.node, request.scan);
    let (table, mut choice) = (
        &execution.tables[scan.table],
        choose_path(scan, Demand::All, scope)?,
    );
    let counted = |rows: Morsels| match &execution.profile {
        Some(profile) => profile.count_rows(node, rows),
        None => rows,
    };
    let Some(summaries) =
        choose_summaries(&request, &mut choice, table, execution.options, context)?
    else {
        // A profile wants the rows of the projections too.
        if execution.profile.is_some() && !std::ptr::eq(input, node) {
            return grouped(open(input, scope)?, aggregation.clone());
        }
        note_path(node, scan, &choice, scope);
        let rows = counted(read(scan, choice, Demand::All, scope)?);
        return grouped(rows, Arc::new(request.aggregation));
    };
    if let Some(profile) = &execution.profile {
        profile.note_path(node, || {
            describe_summaries(scan, table, &choice, &summaries)
        });
    }
    let index = summaries.path.index.clone();
    index.touch(context);
    match summaries.method {
        SummaryMethod::Ranks => with_ranks(&request, &summaries.path, scope),
        SummaryMethod::Tally {
            steps,
            mut settler,
            bins,
        } => {
            if index.is_remote() {
                summaries.path.expect_tally(&mut settler, &scan.columns)?;
            }
            let tallies = tally::Tallies::new(&request, &summaries.path, steps, settler, context);
            let unsettled = tallies.unsettled_rows(summaries.path, bins);
            let rows = with_uncovered(unsettled, index.uncovered(), scan, &choice, scope);
            Ok(tallies.aggregate(counted(rows)))
        }
    }
}

/// The one row of an aggregation with quantiles. Its other calls are an aggregation of their own.
fn with_ranks(request: &ScanAggregation, path: &IndexPath, scope: &Scope) -> Result<Morsels> {
    let (mut quantiles, mut others) = (Vec::new(), Vec::new());
    for (at, call) in request.aggregation.calls.iter().enumerate() {
        match request
            .argument(call)
            .filter(|_| ScanAggregation::is_rank(call))
        {
            Some(column) => {
                let ty = scope.execution.tables[request.scan.table]
                    .schema()
                    .ty(column);
                let value = ranks::quantile(call, path, column, ty, &scope.context)?;
                quantiles.push((at, value.to_array(&call.ty, 1)?));
            }
            None => others.push(call.clone()),
        }
    }
    let rest = match others.is_empty() {
        true => single(std::iter::once(Ok(Batch::new(Vec::new(), 1)))),
        false => {
            let (groups, calls) = (Vec::new(), others);
            aggregate(
                request.node,
                &Arc::new(Aggregation { groups, calls }),
                None,
                scope,
            )?
        }
    };
    Ok(map_batches(rest, move |mut row| {
        for (at, quantile) in &quantiles {
            row.columns.insert(*at, quantile.clone());
        }
        Ok(row)
    }))
}
