//! Statements that describe: `EXPLAIN`, `DESCRIBE`, `SHOW TABLES` and `SHOW INDEXES`.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use arrow::array::{ArrayRef, Float64Array, Int64Array, RecordBatch, StringArray};
use orthoql_core::{Result, types};
use orthoql_plan::explain::Explainer;
use orthoql_sql::statement::Target;
use orthoql_storage::index::{Index, Origin};
use orthoql_storage::snapshot::Snapshot;

use super::Job;
use crate::Rows;
use crate::catalog::Entry;

fn text<S: AsRef<str>>(values: impl IntoIterator<Item = Option<S>>) -> ArrayRef {
    Arc::new(values.into_iter().collect::<StringArray>())
}

fn table<const N: usize>(columns: [(&str, ArrayRef); N]) -> Result<Rows> {
    Ok(Rows::of(RecordBatch::try_from_iter_with_nullable(columns.map(|(name, values)| (name, values, true)))?))
}

pub(super) fn explain(job: &Job, analyze: bool) -> Result<Rows> {
    let (mut execution, mut totals) = (None, Vec::new());
    if analyze {
        let (start, mut count) = (Instant::now(), 0);
        let (mut rows, ran) = Rows::start(job.clone(), true)?;
        while let Some(batch) = rows.next_columns()? {
            count += batch.rows;
        }
        let work = &job.context.run.work;
        execution = Some(ran);
        totals = vec![
            format!("rows returned: {count}"),
            format!("nodes visited: {}", work.nodes_visited.load(Relaxed)),
            format!("rows examined: {}", work.rows_examined.load(Relaxed)),
            format!("pages read: {}", work.pages_read.load(Relaxed)),
            format!("time: {:.3} ms", start.elapsed().as_secs_f64() * 1000.0),
        ];
    }
    job.tables.iter().flat_map(|table| table.take_warnings()).for_each(|warning| job.db.0.warn(warning));
    let observed = |node: &_| execution.as_ref()?.profile.as_ref()?.observed(node);
    let explainer = Explainer {
        tables: &job.tables,
        options: job.compiled.settings.options,
        context: &job.context,
        observed: &observed,
    };
    let program = job.compiled.program()?;
    let lines = job.db.0.avoiding_damage(&job.tables, || explainer.explain(program))?;
    table([("plan", text(lines.iter().chain(&totals).map(Some)))])
}

pub(super) fn describe(job: &Job, name: Option<&str>) -> Result<Rows> {
    let definition = name.and_then(|name| match job.db.0.catalog().find(name)? {
        Entry::Table(_, definition) => definition.clone(),
        Entry::View(_) => None,
    });
    let fields = job.compiled.program()?.schema.fields();
    let declared = || (0..fields.len()).map(|at| definition.as_ref()?.columns.get(at));
    let key = |at: usize| {
        let definition = definition.as_ref()?;
        let primary = definition.primary_key.iter().flatten().any(|&key| key == at).then_some("PRI");
        primary.or(definition.unique.iter().flatten().any(|&key| key == at).then_some("UNI"))
    };
    table([
        ("column_name", text(fields.iter().map(|field| Some(field.name())))),
        ("column_type", text(fields.iter().map(|field| Some(types::name(field.data_type()))))),
        (
            "null",
            text(
                declared().map(|column| Some(if column.is_some_and(|column| column.not_null) { "NO" } else { "YES" })),
            ),
        ),
        ("key", text((0..fields.len()).map(key))),
        ("default", text(declared().map(|column| Some(column?.default.as_ref()?.to_sql(&|_| String::new()))))),
        ("extra", text(fields.iter().map(|_| None::<&str>))),
    ])
}

pub(super) fn tables(job: &Job) -> Result<Rows> {
    table([("name", text(job.db.0.catalog().names().iter().map(Some)))])
}

struct Listed<'a> {
    table: &'a str,
    snapshot: &'a Snapshot,
    index: &'a Index,
}

pub(super) fn indexes(job: &Job, on: Option<&Target>) -> Result<Rows> {
    let snapshots: Vec<_> = match on {
        Some(target @ Target::Table(name)) => vec![(Some(name.clone()), job.snapshot(&job.target(target)?)?)],
        Some(target) => vec![(None, job.snapshot(&job.target(target)?)?)],
        // Files that were read once may be gone by now.
        None => job
            .known_tables()
            .into_iter()
            .filter_map(|(name, table)| Some((name, job.snapshot(&table).ok()?)))
            .collect(),
    };
    let mut all = Vec::new();
    for (name, snapshot) in &snapshots {
        snapshot.take_warnings().iter().for_each(|warning| job.db.0.warn(warning));
        let table = name.as_deref().unwrap_or(snapshot.name());
        for index in snapshot.indexes() {
            // Several globs may see one index.
            let listed = all.iter().any(|other: &Listed| Arc::ptr_eq(other.index.health(), index.health()));
            all.extend((!listed).then_some(Listed { table, snapshot, index }));
        }
    }
    let each = |value: &dyn Fn(&Listed) -> String| text(all.iter().map(|listed| Some(value(listed))));
    let names = |listed: &Listed, columns: &[usize]| {
        columns.iter().map(|&column| listed.snapshot.schema().name(column)).collect::<Vec<_>>().join(", ")
    };
    let storage = |listed: &Listed| match listed.index.definition().origin {
        Origin::Stored => "stored",
        Origin::Memory => "memory",
        Origin::Automatic => "automatic",
    };
    let current = |Listed { snapshot, index, .. }: &Listed| match snapshot.rows() {
        _ if index.health().is_damaged() => 0.0,
        0 => 1.0,
        rows => index.rows() as f64 / rows as f64,
    };
    let count = |value: &dyn Fn(&Index) -> u64| {
        Arc::new(Int64Array::from_iter_values(all.iter().map(|listed| value(listed.index) as i64)))
    };
    table([
        ("name", each(&|listed| listed.index.name().into())),
        ("table", each(&|listed| listed.table.into())),
        ("kind", each(&|listed| listed.index.kind().name().into())),
        ("keys", each(&|listed| names(listed, listed.index.keys()))),
        ("include", each(&|listed| names(listed, &listed.index.definition().include))),
        ("storage", each(&|listed| storage(listed).into())),
        ("segments", count(&|index| index.pieces().len() as u64)),
        ("size_bytes", count(&Index::bytes)),
        ("current_share", Arc::new(Float64Array::from_iter_values(all.iter().map(current)))),
    ])
}
