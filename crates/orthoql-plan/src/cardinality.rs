//! Rough row counts, for ordering joins. A scan's own choice rests on better figures: see `access`.

use orthoql_core::expr::Comparison;
use orthoql_core::{Expr, ExprKind, Value};
use orthoql_sql::logical::{ApplyKind, JoinKind, Plan};

use crate::Planner;
use crate::walk::deep;

/// For a count that depends on a parameter.
const UNKNOWN_ROWS: f64 = 1000.0;

impl Planner<'_> {
    pub(crate) fn rows(&self, plan: &Plan) -> f64 {
        deep(|| match plan {
            Plan::Scan { source, .. } => self.tables[source.id].rows() as f64,
            Plan::Values { rows, .. } => rows.len() as f64,
            Plan::Range { start, stop, step, .. } => match [start, stop, step].map(integer) {
                [Some(start), Some(stop), Some(step)] if step != 0.0 => ((stop - start) / step).max(0.0),
                _ => UNKNOWN_ROWS,
            },
            Plan::Filter { input, predicate } => self.rows(input) * selectivity(predicate),
            Plan::Aggregate { groups, .. } if groups.is_empty() => 1.0,
            Plan::Aggregate { input, .. } => self.rows(input) / 4.0,
            Plan::Limit { input, limit, .. } => {
                self.rows(input).min(limit.as_ref().and_then(integer).unwrap_or(f64::MAX))
            }
            Plan::Join { left, right, kind, on } => {
                let (left, right) = (self.rows(left), self.rows(right));
                let matches = joined_rows(left, right, std::slice::from_ref(on));
                if *kind == JoinKind::Inner { matches } else { matches.max(left) }
            }
            Plan::Union { inputs, .. } => inputs.iter().map(|(input, _)| self.rows(input)).sum(),
            Plan::Apply { input, subquery, kind: ApplyKind::Lateral { .. }, .. } => {
                self.rows(input) * self.rows(subquery)
            }
            Plan::Project { input, .. } | Plan::Sort { input, .. } | Plan::Apply { input, .. } => self.rows(input),
        })
    }
}

/// The rows of an inner join. An equality is taken to look up a key of the larger side.
pub(crate) fn joined_rows(left: f64, right: f64, conjuncts: &[Expr]) -> f64 {
    let is_equality = |expr: &Expr| matches!(expr.kind, ExprKind::Compare { op: Comparison::Eq, .. });
    let has_equality = |expr: &Expr| match &expr.kind {
        ExprKind::And(operands) => operands.iter().any(is_equality),
        _ => is_equality(expr),
    };
    if conjuncts.iter().any(has_equality) {
        left.max(right)
    } else {
        (left * right * conjuncts.iter().map(selectivity).product::<f64>()).min(1e30)
    }
}

fn selectivity(predicate: &Expr) -> f64 {
    deep(|| match &predicate.kind {
        ExprKind::Literal { .. } => 1.0,
        ExprKind::And(operands) => operands.iter().map(selectivity).product(),
        ExprKind::Or(operands) => operands.iter().map(selectivity).sum::<f64>().min(1.0),
        ExprKind::Not(operand) => (1.0 - selectivity(operand)).max(0.1),
        ExprKind::Compare { op: Comparison::Eq | Comparison::NotDistinct, .. } => 0.01,
        ExprKind::Compare { op: Comparison::NotEq | Comparison::Distinct, .. } => 0.9,
        ExprKind::In { set, .. } => (0.01 * set.values().len() as f64).min(0.5),
        _ => 0.3,
    })
}

fn integer(expr: &Expr) -> Option<f64> {
    match expr.kind {
        ExprKind::Literal { value: Value::Int(number), .. } => Some(number as f64),
        _ => None,
    }
}
