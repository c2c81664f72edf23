//! What `EXPLAIN` says under a scan: its path, and why the others were passed over.

use orthoql_core::boxes::{Ball, Boxes, Metric};
use orthoql_core::key::{self, Key};
use orthoql_core::schema::TableSchema;
use orthoql_core::{Expr, Value};
use orthoql_table::index::Index;
use orthoql_table::snapshot::Snapshot;

use super::{Choice, IndexPath, Method, Reason, Scan, SummaryMethod, SummaryPath};
use crate::boxes::Cover;
use crate::listing::{MOST_LISTED, list};
use crate::walk::columns_of;

pub(crate) fn describe_index(index: &Index, schema: &TableSchema) -> String {
    let keys: Vec<_> = index.keys().iter().map(|&key| schema.name(key)).collect();
    format!(
        "index: {} ({} on {})",
        index.name(),
        index.kind().name(),
        keys.join(", ")
    )
}

/// As [`describe_choice`], where `summaries` take the place of the path of `choice`.
pub fn describe_summaries(
    scan: &Scan,
    table: &Snapshot,
    choice: &Choice,
    summaries: &SummaryPath,
) -> Vec<String> {
    describe(scan, table, choice, Some(summaries))
}

pub fn describe_choice(scan: &Scan, table: &Snapshot, choice: &Choice) -> Vec<String> {
    describe(scan, table, choice, None)
}

fn describe(
    scan: &Scan,
    table: &Snapshot,
    choice: &Choice,
    summaries: Option<&SummaryPath>,
) -> Vec<String> {
    let schema = table.schema();
    let summarized = summaries.map(|summaries| &summaries.path);
    let path = summarized.or(choice.path.as_ref());
    let cover = path.map_or_else(|| choice.condition.boxes(), |path| path.cover.clone());
    let mut lines = vec![path.map_or("index: none, a scan".into(), |path| {
        describe_index(&path.index, schema)
    })];
    if choice.condition.is_pending() {
        let columns = cover
            .boxes
            .columns()
            .into_iter()
            .chain(cover.balls.iter().flat_map(|ball| ball.columns.clone()));
        let columns: Vec<_> = columns
            .map(|column| schema.name(column).to_owned())
            .collect();
        lines.push(format!(
            "boxes: on {}, with bounds known only at run time",
            list(&columns)
        ));
    } else if !scan.filter.is_empty() {
        lines.extend(describe_boxes(&cover.boxes, schema));
        lines.extend(cover.balls.iter().map(|ball| describe_ball(ball, schema)));
    }
    let pruning = describe_pruning(scan, choice, path, &cover, schema);
    lines.extend(pruning);
    if !scan.filter.is_empty() {
        let residual = cover
            .residual
            .iter()
            .map(|&at| scan.filter[at].to_sql(&|column| schema.name(column).to_owned()));
        let residual: Vec<_> = residual.collect();
        lines.push(format!(
            "residual: {}",
            if residual.is_empty() {
                "none".into()
            } else {
                residual.join(" AND ")
            }
        ));
    }
    let time = |cost: f64| format!("{:.3} ms", cost / 1e6);
    if let Some(path) = path {
        lines.extend(describe_search(scan, path, schema));
        let scanned = path.index.uncovered().len();
        lines.extend((scanned > 0).then(|| format!("scanned: {scanned} new or changed files")));
        lines.extend(summaries.map(|summaries| match summaries.method {
            SummaryMethod::Tally { .. } => "search: whole nodes from their summaries".to_owned(),
            SummaryMethod::Ranks => "search: quantiles by counting".to_owned(),
        }));
        lines.push(format!(
            "estimated rows: {:.0} of {}",
            path.rows,
            table.rows()
        ));
    } else {
        let by_index = choice
            .passed_over
            .iter()
            .filter_map(|(_, reason)| match reason {
                Reason::Costlier { rows, .. } => Some(*rows),
                _ => None,
            });
        let pruning = choice.pruning.clone().unwrap_or_else(|| cover.boxes.into());
        let by_statistics: f64 = table
            .parts()
            .iter()
            .map(|part| part.scan_reading(&[], &pruning).rows)
            .sum();
        lines.push(format!(
            "estimated rows: at most {:.0} of {}",
            by_index.fold(by_statistics, f64::min),
            table.rows()
        ));
    }
    let chosen = path
        .map(|path| path.cost)
        .or(choice.scan_cost)
        .unwrap_or(0.0);
    lines.push(format!("estimated cost: {}", time(chosen)));
    for (index, reason) in &choice.passed_over {
        if summarized.is_some_and(|path| path.index.name() == index.name()) {
            continue;
        }
        let reason = match reason {
            Reason::Disabled => "use_index is 'never'".into(),
            Reason::Damaged => "it is damaged".into(),
            Reason::Stale => "it is stale".into(),
            Reason::Unconstrained => {
                "the filter, or a branch of it, bounds none of its keys".into()
            }
            Reason::NotEstimated => {
                "estimating it would take longer than searching the cheapest".into()
            }
            Reason::Costlier { cost, .. } => {
                format!(
                    "it would cost {}{}",
                    time(*cost),
                    describe_missing(scan, index, schema)
                )
            }
        };
        lines.push(format!("passed over: {}, because {reason}", index.name()));
    }
    lines
}

fn to_sql(expr: &Expr, schema: &TableSchema) -> String {
    expr.to_sql(&|column| schema.name(column).to_owned())
}

/// The conditions that let the path pass over rows: as boxes and balls, or by their intervals.
fn describe_pruning(
    scan: &Scan,
    choice: &Choice,
    path: Option<&IndexPath>,
    cover: &Cover,
    schema: &TableSchema,
) -> Vec<String> {
    let judge = match path {
        Some(path) => path.judge.as_ref(),
        None => choice
            .pruning
            .as_ref()
            .and_then(|pruning| pruning.intervals.as_ref()),
    };
    let is_key = |column| path.is_none_or(|path| path.index.keys().contains(&column));
    let bounds =
        |&at: &usize| !cover.residual.contains(&at) || choice.condition.bounds_keys(at, &is_key);
    let by_boxes: Vec<_> = (0..scan.filter.len()).filter(bounds).collect();
    let by_intervals: Vec<_> = judge.iter().flat_map(|judge| judge.conjuncts()).collect();
    let line = |(how, conjuncts): (&str, Vec<usize>)| {
        let shown = conjuncts
            .iter()
            .map(|&at| shortened(to_sql(&scan.filter[at], schema)));
        let shown: Vec<_> = shown.collect();
        (!shown.is_empty()).then(|| format!("pruned by {how}: {}", shown.join(" AND ")))
    };
    let kinds = [("boxes", by_boxes), ("intervals", by_intervals)];
    kinds.into_iter().filter_map(line).collect()
}

/// A condition that made thousands of boxes is too long to read.
fn shortened(sql: String) -> String {
    const MOST_CHARACTERS: usize = 200;
    match sql.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{}...", &sql[..end]),
        None => sql,
    }
}

/// The order in which the index is searched, and the columns that it lacks.
fn describe_search(scan: &Scan, path: &IndexPath, schema: &TableSchema) -> Vec<String> {
    let mut lines = Vec::new();
    match &path.method {
        Method::Region => {}
        Method::Nearest => lines.push("search: nearest first".into()),
        Method::BestFirst(plan) => {
            for (order, ranked) in scan.orders.iter().zip(&plan.orders) {
                let keys = order.keys.iter().take(ranked.key_count());
                let keys = keys.map(|key| {
                    to_sql(&key.expr, schema) + if key.descending { " DESC" } else { "" }
                });
                lines.push(format!(
                    "search: best first by {}",
                    list(&keys.collect::<Vec<_>>())
                ));
            }
        }
    }
    if let Some(names) = fetched_columns(scan, &path.index, schema) {
        lines.push(format!("fetched from the table: {names}"));
        lines.push(format!("INCLUDE ({names}) would save that fetch"));
    }
    lines
}

fn describe_ball(ball: &Ball, schema: &TableSchema) -> String {
    let columns: Vec<_> = ball
        .columns
        .iter()
        .map(|&column| schema.name(column))
        .collect();
    let unit = if ball.metric == Metric::Haversine {
        " km"
    } else {
        ""
    };
    format!(
        "ball: [{}] within {}{unit} of {:?}",
        columns.join(", "),
        ball.radius,
        ball.centre
    )
}

fn describe_missing(scan: &Scan, index: &Index, schema: &TableSchema) -> String {
    match fetched_columns(scan, index, schema) {
        Some(names) => format!("; INCLUDE ({names}) would save it a fetch"),
        None => String::new(),
    }
}

/// The names of the columns that the scan reads and `index` lacks, if there are any.
fn fetched_columns(scan: &Scan, index: &Index, schema: &TableSchema) -> Option<String> {
    let mut tested = columns_of(&scan.filter);
    tested.retain(|column| !scan.columns.contains(column));
    let columns = scan.columns.iter().chain(&tested);
    let fetched = columns.filter(|&&column| !index.covers(column));
    let names: Vec<_> = fetched
        .map(|&column| schema.name(column).to_owned())
        .collect();
    (!names.is_empty()).then(|| list(&names))
}

fn describe_boxes(boxes: &Boxes, schema: &TableSchema) -> Vec<String> {
    let mut lines = vec![format!("boxes: {}", boxes.0.len())];
    for bounds in boxes.0.iter().take(MOST_LISTED) {
        let side = |(column, ranges): &(usize, orthoql_core::ranges::Ranges)| {
            let all = ranges.as_slice();
            let mut shown: Vec<_> = all
                .iter()
                .take(MOST_LISTED)
                .map(|range| describe_range(range, schema.ty(*column)))
                .collect();
            shown.extend(
                (all.len() > MOST_LISTED)
                    .then(|| format!("{} more ranges", all.len() - MOST_LISTED)),
            );
            format!("{} in {}", schema.name(*column), shown.join(" or "))
        };
        let sides: Vec<_> = bounds.iter().map(side).collect();
        lines.push(format!(
            "  {}",
            if sides.is_empty() {
                "every row".into()
            } else {
                sides.join(", ")
            }
        ));
    }
    lines.extend(
        (boxes.0.len() > MOST_LISTED)
            .then(|| format!("  and {} more", boxes.0.len() - MOST_LISTED)),
    );
    lines
}

/// In interval notation, with `..` for no bound.
fn describe_range(range: &std::ops::Range<Key>, ty: &arrow::datatypes::DataType) -> String {
    let (least, greatest) = key::domain(ty).unwrap_or((0, 0));
    let number = |number: i128| match (least..=greatest).contains(&number) {
        true => key::to_value(number, ty).to_sql(ty),
        false => number.to_string(),
    };
    let bytes =
        |bytes: &[u8]| match std::str::from_utf8(bytes.strip_suffix(&[0xff]).unwrap_or(bytes)) {
            Ok(text) if *ty == arrow::datatypes::DataType::Utf8 => {
                Value::Text(text.into()).to_sql(ty)
            }
            _ if *ty == orthoql_core::types::UUID && bytes.len() == 16 => {
                Value::Bytes(bytes.into()).to_sql(ty)
            }
            _ => Value::Bytes(bytes.into()).to_sql(&arrow::datatypes::DataType::Binary),
        };
    let start = match &range.start {
        Key::Null | Key::Max => return "NULL".into(),
        Key::Min => "(..".into(),
        Key::Number(start) => format!("[{}", number(*start)),
        Key::Bytes(start) => start
            .strip_suffix(&[0])
            .map_or(format!("[{}", bytes(start)), |before| {
                format!("({}", bytes(before))
            }),
    };
    let end = match &range.end {
        Key::Number(end) => format!("{}]", number(end - 1)),
        Key::Bytes(end) if end.ends_with(&[0xff]) => format!("{}..]", bytes(end)),
        Key::Bytes(end) => end
            .strip_suffix(&[0])
            .map_or(format!("{})", bytes(end)), |last| {
                format!("{}]", bytes(last))
            }),
        Key::Max => "..) or NULL".into(),
        Key::Min | Key::Null => "..)".into(),
    };
    format!("{start}, {end}")
}
