//! `abs(a.x - b.x) <= c` between two tables, with the bounds on `b.x` that it implies, which a range join can search by.

use arrow::datatypes::DataType;
use orthoql_core::expr::Comparison;
use orthoql_core::types::HUGEINT;
use orthoql_core::{Expr, ExprKind, Result, Value};

use super::factor::conditions;
use super::scope::Scope;

/// `predicate`, with the same value in every row.
pub(super) fn with_bounds(predicate: Expr, scope: &Scope) -> Result<Expr> {
    if scope.tables.len() < 2 {
        return Ok(predicate);
    }
    let mut all: Vec<_> = conditions(&predicate).iter().filter_map(|condition| bounds(condition, scope)).collect();
    if all.is_empty() {
        return Ok(predicate);
    }
    all.insert(0, predicate);
    Expr::and(all)
}

fn arguments<'e>(expr: &'e Expr, name: &str) -> Option<&'e [Expr]> {
    match &expr.kind {
        ExprKind::Call { function, args } if function.name() == name => Some(args),
        _ => None,
    }
}

fn table_of(expr: &Expr, scope: &Scope) -> Option<usize> {
    match &expr.kind {
        ExprKind::Column(column) => scope.tables.iter().position(|table| table.iter().any(|(id, _)| id == *column)),
        ExprKind::Cast { input, .. } if !expr.can_fail() => table_of(input, scope),
        _ => None,
    }
}

fn bounds(condition: &Expr, scope: &Scope) -> Option<Expr> {
    let (gap, most) = match &condition.kind {
        ExprKind::Compare { op: Comparison::Lt | Comparison::LtEq, left, right } => (left, right),
        ExprKind::Compare { op: Comparison::Gt | Comparison::GtEq, left, right } => (right, left),
        _ => return None,
    };
    let [a, b] = arguments(arguments(gap, "abs")?.first()?, "-")? else { return None };
    let (centre, point) = match table_of(a, scope)?.cmp(&table_of(b, scope)?) {
        std::cmp::Ordering::Less => (a, b),
        std::cmp::Ordering::Greater => (b, a),
        std::cmp::Ordering::Equal => return None,
    };
    // A difference that rounds to at most `most` is less than the next float, and integers get room not to overflow.
    let (reach, ty) = match (most.as_literal()?, &gap.ty) {
        (Value::Float(most), DataType::Float64) if most.is_finite() => {
            (Value::Float(most.next_up()), DataType::Float64)
        }
        (Value::Float(most), DataType::Float32) if most.is_finite() => {
            (Value::Float((*most as f32).next_up().into()), DataType::Float32)
        }
        (most, DataType::Int8 | DataType::Int16 | DataType::Int32) => (most.clone(), DataType::Int64),
        (most, DataType::Int64) => (most.clone(), HUGEINT),
        _ => return None,
    };
    let end = |sign| Expr::call(sign, vec![centre.clone().cast(&ty)?, Expr::literal(reach.clone(), ty.clone())]);
    point.clone().cast(&ty).ok()?.between(end("-").ok()?, end("+").ok()?).ok()
}
