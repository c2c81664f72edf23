//! Reading a file or a table without a database, which would take most of a run's time.

use std::sync::Arc;

use orthoql_core::boxes::Boxes;
use orthoql_core::context::{Resources, Run};
use orthoql_core::key::{self, Key};
use orthoql_core::ranges::Ranges;
use orthoql_core::schema::TableSchema;
use orthoql_core::source::FileSpec;
use orthoql_core::stream::Batch;
use orthoql_core::{Context, ErrorKind, Expr, Result, Value};
use orthoql_table::data_file::DataFile;
use orthoql_table::dataset::FileCache;
use orthoql_table::part::{Part, ScanRequest};

use crate::MemoryStore;

const MEMORY_LIMIT: usize = 10 << 20;

/// A few bytes may honestly stand for billions of equal rows, so only the first are read.
const MOST_BATCHES: usize = 2;
const MOST_COLUMNS: usize = 40;

/// Scans, filters and fetches each column of the table at `path`. That may fail, but not by a fault of ours.
pub fn read_dataset(store: MemoryStore, path: &str) -> Result<()> {
    let resources = Arc::new(Resources::new(1, MEMORY_LIMIT));
    let context = Context::new(Run::new(resources, None, None), Arc::default());
    let dataset = FileCache::new(Arc::new(store)).open(&FileSpec::path(path), &context);
    let (dataset, mut outcome) = (dataset.inspect_err(assert_not_ours)?, Ok(()));
    let schema = dataset.schema();
    for file in dataset.files() {
        // One column's failure must not hide the faults of the others.
        for column in 0..schema.columns().len().min(MOST_COLUMNS) {
            let read = read_column(file, schema, column, &context);
            outcome = outcome.and(read.inspect_err(assert_not_ours));
        }
        _ = file.page_map(&context).inspect_err(assert_not_ours);
    }
    outcome
}

fn assert_not_ours(error: &orthoql_core::Error) {
    assert_ne!(error.kind(), ErrorKind::Internal, "{error}");
}

fn read_column(
    file: &Arc<DataFile>,
    schema: &TableSchema,
    column: usize,
    context: &Context,
) -> Result<()> {
    let ty = schema.ty(column);
    let check = |batch: &Batch| {
        let array = &batch.columns[0];
        assert_eq!((array.len(), array.data_type()), (batch.rows, ty));
        array.to_data().validate_full().unwrap();
    };
    let scan = |filter: Vec<Expr>, boxes: Boxes| {
        let request = ScanRequest {
            columns: vec![column],
            filter,
            pruning: boxes.into(),
            context: context.clone(),
        };
        let morsels = file.clone().scan(Arc::new(request)).take(MOST_BATCHES);
        let mut batches = morsels.flat_map(|morsel| morsel.take(MOST_BATCHES));
        batches.try_for_each(|batch| batch.map(|batch| check(&batch)))
    };
    _ = file.extent(column);
    scan(Vec::new(), Boxes::all())?;
    let rows: Vec<_> = (0..file.stored_rows()).step_by(7).take(4).collect();
    if rows.is_empty() {
        return Ok(());
    }
    let fetched = file.fetch(&[column], &rows, context)?;
    check(&fetched);
    let value = Value::from_array(&fetched.columns[0], rows.len() - 1);
    _ = value.to_text(ty);
    if value.is_null() || !key::is_ordered(ty) {
        return Ok(());
    }
    let (key, bound) = (Key::of(&value, ty), Expr::literal(value, ty.clone()));
    let filter = Expr::column(column, ty.clone()).between(bound.clone(), bound)?;
    let keys = Ranges::new(key.clone()..key.successor());
    scan(vec![filter], Boxes(vec![vec![(column, keys)]]))
}
