//! The plan that the executor runs. Expressions name columns by their position in a node's input.

use std::sync::Arc;

use arrow::datatypes::{DataType, SchemaRef};
use orthoql_core::Expr;
use orthoql_core::boxes::Metric;
use orthoql_core::zone::Zone;
use orthoql_sql::logical::{Sample, SortKey};

pub use crate::access::{Nearest, Scan, Window};
use crate::join::{IndexSearch, Join, JoinFilter};
use crate::operators::{Aggregation, GroupLimit, GroupingSets, Unnesting, Windowing};

#[derive(Debug)]
pub struct Program {
    /// Plans of one row and one column, each run in turn to fill a parameter slot.
    pub prelude: Vec<(usize, Node)>,
    pub root: Node,
    pub schema: SchemaRef,
    pub slots: usize,
}

#[derive(Debug)]
pub enum Node {
    Scan(Arc<Scan>),
    /// One row: how many rows the scan has.
    Count(Arc<Scan>),
    Values {
        types: Vec<DataType>,
        rows: Vec<Vec<Expr>>,
    },
    Range {
        start: Expr,
        stop: Expr,
        step: Expr,
        inclusive: bool,
        zone: Zone,
    },
    Filter {
        input: Box<Node>,
        predicate: Arc<Expr>,
    },
    Project {
        input: Box<Node>,
        exprs: Arc<[Expr]>,
    },
    Aggregate {
        /// Shared, because a grouping that outgrows memory may open it again.
        input: Arc<Node>,
        aggregation: Arc<Aggregation>,
    },
    GroupingSets {
        input: Box<Node>,
        sets: Arc<GroupingSets>,
    },
    Window {
        input: Box<Node>,
        windowing: Arc<Windowing>,
    },
    Unnest {
        input: Box<Node>,
        unnesting: Arc<Unnesting>,
    },
    Sort {
        input: Box<Node>,
        keys: Arc<[SortKey]>,
        top: Option<Window>,
    },
    Limit {
        input: Box<Node>,
        window: Window,
    },
    GroupLimit {
        input: Box<Node>,
        limit: Arc<GroupLimit>,
    },
    Sample {
        input: Box<Node>,
        sample: Sample,
    },
    Join(Arc<JoinNode>),
    Union(Vec<Node>),
    Apply {
        input: Box<Node>,
        apply: Arc<Apply>,
    },
    Materialize(Arc<Materialize>),
    /// These columns of the rows that the enclosing `Materialize` with this id holds.
    Reread {
        id: usize,
        positions: Vec<usize>,
    },
    NearestJoin {
        outer: Box<Node>,
        join: Arc<NearestJoin>,
    },
}

#[derive(Debug)]
pub struct JoinNode {
    pub probe: Node,
    pub build: Node,
    pub join: Arc<Join>,
    /// An index to search in place of running `build`.
    pub index: Option<Arc<IndexSearch>>,
    pub filters: Vec<JoinFilter>,
}

/// Holds the rows of `rows` in memory, and yields those of `body`.
#[derive(Debug)]
pub struct Materialize {
    pub id: usize,
    pub rows: Node,
    pub body: Node,
}

/// Runs a subquery for each input row. Yields the input's columns, then what `kind` adds.
#[derive(Debug)]
pub struct Apply {
    pub subquery: Node,
    pub types: Vec<DataType>,
    /// Each parameter slot, with the input's column that fills it.
    pub bindings: Vec<(usize, usize)>,
    pub kind: ApplyType,
    /// Whether rows with equal parameters must still get a run each.
    pub volatile: bool,
    /// About how many runs there will be.
    pub runs: f64,
    /// Whether a parameter is a geometry. A run may then search much of a table.
    pub takes_shapes: bool,
}

#[derive(Debug)]
pub enum ApplyType {
    Scalar,
    Exists,
    /// The needle, and whether it is a row in which a NULL field is unknown.
    In(Expr, bool),
    Lateral {
        left: bool,
    },
}

/// The side of a nearest join that is searched through an index. Its keys are the point's coordinates, in order.
#[derive(Debug)]
pub struct Inner {
    /// Yields the side's columns and then its keys, for a temporary index.
    pub rows: Node,
    pub types: Vec<DataType>,
    pub key_types: Vec<DataType>,
    /// The same rows as a scan, and the table's columns that are the keys, where a standing index may serve.
    pub table: Option<(Arc<Scan>, Vec<usize>)>,
    /// About how many searches there will be.
    pub probes: f64,
}

/// Finds the nearest inner rows for each outer row. Yields the outer columns, then `columns`.
#[derive(Debug)]
pub struct NearestJoin {
    pub inner: Inner,
    /// How many columns the outer side has.
    pub outer_width: usize,
    pub metric: Metric,
    pub centre: Vec<Expr>,
    pub window: Window,
    /// On a pair: which inner rows count.
    pub residual: Option<Expr>,
    /// On the outer row: a distance past which the residual rejects every row.
    pub radius: Option<Expr>,
    /// On a pair: the sort keys after the distance.
    pub ties: Vec<SortKey>,
    /// On a pair.
    pub columns: Vec<Expr>,
    pub left: bool,
    /// The plain subquery, for outer rows whose answer includes a NULL or NaN distance.
    pub fallback: Arc<Apply>,
}

impl Program {
    /// Whether some operator may stop before its input ends.
    pub fn may_stop_early(&self) -> bool {
        let mut nodes: Vec<_> = self.prelude.iter().map(|(_, node)| node).collect();
        nodes.push(&self.root);
        while let Some(node) = nodes.pop() {
            match node {
                Node::Limit { input, .. } if matches!(**input, Node::Sort { .. }) => {}
                Node::Limit { .. } | Node::Apply { .. } => return true,
                _ => {}
            }
            nodes.extend(node.inputs());
        }
        false
    }
}

impl Node {
    /// The nodes that feed this one.
    pub fn inputs(&self) -> Vec<&Node> {
        match self {
            Node::Scan(_)
            | Node::Count(_)
            | Node::Values { .. }
            | Node::Range { .. }
            | Node::Reread { .. } => Vec::new(),
            Node::Filter { input, .. }
            | Node::Sample { input, .. }
            | Node::Project { input, .. }
            | Node::GroupingSets { input, .. }
            | Node::Window { input, .. }
            | Node::Unnest { input, .. }
            | Node::Sort { input, .. }
            | Node::Limit { input, .. }
            | Node::GroupLimit { input, .. } => vec![input],
            Node::Aggregate { input, .. } => vec![input],
            Node::Join(node) => vec![&node.probe, &node.build],
            Node::Union(inputs) => inputs.iter().collect(),
            Node::Apply { input, apply } => vec![input, &apply.subquery],
            Node::Materialize(node) => vec![&node.rows, &node.body],
            Node::NearestJoin { outer, join } => vec![outer, &join.inner.rows],
        }
    }
}
