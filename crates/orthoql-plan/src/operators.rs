//! What the planner tells the executor's grouping and joining operators.
//!
//! Expressions here name columns by their position in the operator's input.

use arrow::datatypes::DataType;
use orthoql_core::Expr;
use orthoql_core::aggregate::AggregateCall;

/// Yields the groups, then the aggregates. Without groups, exactly one row.
#[derive(Clone, Debug)]
pub struct Aggregation {
    pub groups: Vec<Expr>,
    pub calls: Vec<AggregateCall>,
}

/// A join that holds its build side in memory and streams its probe side past it.
#[derive(Clone, Debug)]
pub struct Join {
    pub kind: JoinType,
    /// Without any, every pair of rows is a candidate.
    pub keys: Vec<JoinKey>,
    /// The rest of the condition, over the probe side's columns and then the build side's.
    pub residual: Option<Expr>,
    pub probe_types: Vec<DataType>,
    pub build_types: Vec<DataType>,
    /// Positions among the probe side's columns, then the build side's, then the mark of `Exists` or `In`.
    pub output: Vec<usize>,
}

/// An equality between two expressions of one type, each over its own side's columns.
#[derive(Clone, Debug)]
pub struct JoinKey {
    pub probe: Expr,
    pub build: Expr,
    /// As `IS NOT DISTINCT FROM` compares.
    pub nulls_equal: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum JoinType {
    Inner,
    /// Also yields the probe rows without a match.
    ProbeOuter,
    /// Also yields the build rows without a match.
    BuildOuter,
    Full,
    /// Each probe row once, marked with whether it has a match.
    Exists,
    /// Each probe row once, marked with the three-valued `keys[0].probe IN (keys[0].build)`.
    /// It has one key and no residual.
    In,
    /// The same for a key that is a row, in which a NULL field is unknown.
    RowIn,
}
