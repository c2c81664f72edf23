//! The logical plan: what a query computes, with no word on how.
//!
//! Expressions name columns by id. An id is unique within a statement, and one node defines it,
//! so that rewrites can move expressions without renumbering them.

use arrow::datatypes::DataType;
use orthoql_core::Expr;
use orthoql_core::aggregate::AggregateCall;

use crate::catalog::Source;

pub type ColumnId = usize;

/// A bound query.
#[derive(Clone, Debug)]
pub struct Query {
    pub plan: Plan,
    /// The result's columns in order, with their names. An id may come twice.
    pub output: Vec<(ColumnId, String)>,
    /// By id.
    pub columns: Vec<ColumnInfo>,
    /// The number of parameter slots in use: the user's, then those of [`Plan::Apply`].
    pub slots: usize,
}

#[derive(Clone, Debug)]
pub struct ColumnInfo {
    pub ty: DataType,
    /// The source and its column, if a scan defines it.
    pub origin: Option<(usize, usize)>,
}

#[derive(Clone, Debug)]
pub enum Plan {
    /// Defines the ids in `columns`, each beside its column of the table.
    Scan {
        source: Source,
        columns: Vec<(ColumnId, usize)>,
    },
    /// Expressions that read no column. A `SELECT` without `FROM` reads one row of no columns.
    Values {
        columns: Vec<ColumnId>,
        rows: Vec<Vec<Expr>>,
    },
    /// `BIGINT`s from `start` in steps of `step`, up to `stop`.
    Range {
        column: ColumnId,
        start: Expr,
        stop: Expr,
        step: Expr,
        inclusive: bool,
    },
    Filter {
        input: Box<Plan>,
        predicate: Expr,
    },
    /// Adds `columns` to the input's. Each reads only the input's columns.
    Project {
        input: Box<Plan>,
        columns: Vec<(ColumnId, Expr)>,
    },
    /// Yields only `groups` and `aggregates`. Without groups, exactly one row. `DISTINCT` has no aggregates.
    Aggregate {
        input: Box<Plan>,
        groups: Vec<(ColumnId, Expr)>,
        aggregates: Vec<(ColumnId, AggregateCall)>,
    },
    Sort {
        input: Box<Plan>,
        keys: Vec<SortKey>,
    },
    /// `BIGINT` expressions that read no column. NULL means none.
    Limit {
        input: Box<Plan>,
        limit: Option<Expr>,
        offset: Option<Expr>,
    },
    /// Yields the columns of both sides. A cross join is an inner join on `TRUE`.
    Join {
        left: Box<Plan>,
        right: Box<Plan>,
        kind: JoinKind,
        on: Expr,
    },
    /// `UNION ALL`. Each input lists its columns that become `columns`, and have their types.
    Union {
        inputs: Vec<(Plan, Vec<ColumnId>)>,
        columns: Vec<ColumnId>,
    },
    /// Runs `subquery` for each row of `input`. It sees the row only through parameters:
    /// `bindings` gives each slot the input's column that fills it, and is empty if it is uncorrelated.
    Apply {
        input: Box<Plan>,
        subquery: Box<Plan>,
        bindings: Vec<(usize, ColumnId)>,
        kind: ApplyKind,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct SortKey {
    pub expr: Expr,
    pub descending: bool,
    pub nulls_first: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinKind {
    Inner,
    Left,
    Full,
}

/// What a subquery adds to the input's columns.
#[derive(Clone, Debug)]
pub enum ApplyKind {
    /// `result` is the subquery's column `value`: NULL for no row, an error for several.
    Scalar {
        value: ColumnId,
        result: ColumnId,
    },
    Exists {
        result: ColumnId,
    },
    /// `result` is `needle IN (value of each row)`, in three-valued logic. Both have one type.
    In {
        needle: Expr,
        value: ColumnId,
        result: ColumnId,
        /// Both are rows, in which a NULL field is unknown.
        by_field: bool,
    },
    /// The subquery's columns, for each of its rows. If `left`, an input row without any is kept, with NULLs.
    Lateral {
        left: bool,
    },
}
