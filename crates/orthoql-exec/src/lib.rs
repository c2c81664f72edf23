//! Internal to OrthoQL: runs plans as streams of batches.
//!
//! [`run`] opens the plan from the top. Each node becomes a function from its input's morsels to its
//! own (see `orthoql_core::stream`). A scan asks the planner for its path as it opens.

mod access;
mod apply;
mod generate;
pub mod join;
mod materialize;
mod nearest_join;
mod open;
pub mod operators;
pub mod parallel;
pub mod profile;
mod rows;
mod size;
mod spill;
mod temporary_index;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use orthoql_core::stream::Morsel;
use orthoql_core::{Context, Expr, Result, Value};
use orthoql_plan::Options;
use orthoql_plan::physical::{Program, Scan};
use orthoql_table::snapshot::Snapshot;

pub use access::{ScanLog, ScanRecord};
pub use open::open;
use profile::Profile;
pub use size::batch_bytes;

/// What all operators of one run of a statement share.
pub struct Execution {
    /// By `Scan::table`.
    pub tables: Vec<Arc<Snapshot>>,
    pub options: Options,
    /// For `EXPLAIN ANALYZE`.
    pub profile: Option<Profile>,
    /// For automatic indexes.
    pub scans: Option<ScanLog>,
    repeated: access::RepeatedScans,
}

impl Execution {
    /// One that records nothing.
    pub fn new(tables: Vec<Arc<Snapshot>>, options: Options) -> Self {
        Execution {
            tables,
            options,
            profile: None,
            scans: None,
            repeated: Default::default(),
        }
    }
}

/// An execution, with the parameters of one query or subquery within it.
#[derive(Clone)]
pub struct Scope {
    pub execution: Arc<Execution>,
    pub context: Context,
    /// If this is one of many runs of a subquery, about how many there will be.
    expected_runs: Option<f64>,
    /// The rows of the enclosing `Materialize` nodes.
    held: Vec<Arc<materialize::HeldRows>>,
    /// What the enclosing joins have found out about the rows that they need from some scans.
    join_filters: Vec<(Arc<Scan>, Arc<Expr>)>,
}

impl Scope {
    pub fn new(execution: Arc<Execution>, context: Context) -> Self {
        Scope {
            execution,
            context,
            expected_runs: None,
            held: Vec::new(),
            join_filters: Vec::new(),
        }
    }

    fn add_join_filter(&mut self, scan: &Arc<Scan>, condition: Expr) {
        self.join_filters.push((scan.clone(), Arc::new(condition)));
    }

    /// `scan` with the conditions that the enclosing joins have for it, if they have any.
    fn with_join_filters(&self, scan: &Arc<Scan>) -> Option<Arc<Scan>> {
        let own = self
            .join_filters
            .iter()
            .filter(|(target, _)| Arc::ptr_eq(target, scan));
        let conditions: Vec<_> = own.map(|(_, condition)| Expr::clone(condition)).collect();
        if conditions.is_empty() {
            return None;
        }
        let mut narrowed = Scan::clone(scan);
        let first_failing = narrowed
            .filter
            .partition_point(|conjunct| !conjunct.can_fail());
        narrowed
            .filter
            .splice(first_failing..first_failing, conditions);
        Some(Arc::new(narrowed))
    }

    /// The same scope with some parameter slots set.
    fn with_params(&self, values: impl IntoIterator<Item = (usize, Value)>) -> Scope {
        let mut params = self.context.params.to_vec();
        for (slot, value) in values {
            params.resize(params.len().max(slot + 1), Value::Null);
            params[slot] = value;
        }
        Scope::new(
            self.execution.clone(),
            Context {
                params: params.into(),
                run: self.context.run.clone(),
            },
        )
    }
}

/// The program's batches, in order.
pub fn run(program: &Program, scope: &Scope) -> Result<Morsel> {
    if scope.execution.tables.iter().any(|table| table.is_remote()) {
        let reads_to_end = !program.may_stop_early();
        scope.context.run.reads_to_end.store(reads_to_end, Relaxed);
    }
    let mut filled = None;
    for (slot, node) in &program.prelude {
        let scope = filled.as_ref().unwrap_or(scope);
        let batches = parallel::collect(open(node, scope)?, &scope.context)?;
        let row = batches.iter().find(|batch| batch.rows > 0);
        filled = Some(scope.with_params([(
            *slot,
            row.map_or(Value::Null, |row| Value::from_array(&row.columns[0], 0)),
        )]));
    }
    let scope = filled.as_ref().unwrap_or(scope);
    Ok(parallel::stream_all(
        open(&program.root, scope)?,
        &scope.context,
    ))
}
