//! The one type that several expressions take, with literals adapting to the rest.

use arrow::datatypes::{DataType, TimeUnit};

use super::Expr;
use crate::text::{time, uuid};
use crate::types::{self, coercion};
use crate::{Result, Value, fail};

/// What the expressions meet for.
#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// To be values of one column.
    Values,
    Order,
    Equality,
}

/// The type that `exprs` meet in, taken from left to right.
pub(crate) fn meet<'a>(
    exprs: impl IntoIterator<Item = &'a Expr> + Clone,
    purpose: Purpose,
) -> Result<DataType> {
    let mut rest = exprs.clone().into_iter();
    let Some(first) = rest.next() else {
        return Ok(DataType::Null);
    };
    // `alone` stays while nothing but a literal has had a say in the type.
    let (mut ty, mut alone) = (first.ty.clone(), Some(first));
    for next in rest {
        let only_text = alone.is_some_and(Expr::is_untyped_text);
        if next.is_untyped_text() && (only_text || ty.is_null()) {
            (ty, alone) = (DataType::Utf8, Some(next));
            continue;
        }
        if next.ty.is_null() && only_text {
            continue;
        }
        let both_written =
            alone.is_some_and(|first| first.adapts_to(&first.ty)) && next.adapts_to(&next.ty);
        if next.ty == ty || next.is_untyped_text() || (!both_written && next.adapts_to(&ty)) {
        } else if only_text
            || (!both_written && alone.is_some_and(|first| first.adapts_to(&next.ty)))
        {
            ty = next.ty.clone();
        } else {
            ty = combine(&ty, &next.ty, purpose)?;
        }
        alone = None;
    }
    // A UUID also compares with any bytes that are written as a blob's text.
    if ty == types::UUID
        && purpose != Purpose::Values
        && exprs.clone().into_iter().any(spells_other_bytes)
    {
        return Ok(DataType::Binary);
    }
    // So does a geometry.
    let spells_bytes = |expr: &Expr| {
        expr.as_literal()
            .and_then(Value::as_text)
            .is_some_and(|text| text.starts_with("\\x"))
    };
    if crate::geometry::is_geometry(&ty) && exprs.clone().into_iter().any(spells_bytes) {
        return Ok(DataType::Binary);
    }
    // A bound must not be rounded to the unit in which a file happens to store its timestamps.
    if let DataType::Timestamp(unit @ (TimeUnit::Second | TimeUnit::Millisecond), zone) = &ty
        && purpose != Purpose::Values
        && exprs.into_iter().any(|expr| may_be_finer(expr, *unit))
    {
        ty = DataType::Timestamp(TimeUnit::Microsecond, zone.clone());
    }
    Ok(ty)
}

fn combine(a: &DataType, b: &DataType, purpose: Purpose) -> Result<DataType> {
    let (ty, verb) = match purpose {
        Purpose::Values => (types::common(a, b), "mix"),
        _ => (
            coercion::compared(a, b, purpose == Purpose::Equality),
            "compare",
        ),
    };
    match ty {
        Some(ty) => Ok(ty),
        None => fail!(
            Type,
            "cannot {verb} {} and {}; cast one of them",
            types::name(a),
            types::name(b)
        ),
    }
}

/// Whether `expr` is a string that is clearly meant as bytes, but cannot be cast to a UUID.
fn spells_other_bytes(expr: &Expr) -> bool {
    let text = expr.as_literal().and_then(Value::as_text);
    text.is_some_and(|text| {
        (text.contains("\\x") || text.len() == 16) && uuid::parse(text).is_none()
    })
}

fn may_be_finer(expr: &Expr, unit: TimeUnit) -> bool {
    let is_finer = |text: &str| {
        let micros = time::timestamp(text, TimeUnit::Microsecond, None);
        micros.is_some_and(|micros| micros % (crate::calendar::unit_nanos(unit) / 1_000) != 0)
    };
    expr.is_untyped_text()
        && expr
            .as_literal()
            .is_none_or(|value| value.as_text().is_some_and(is_finer))
}

impl Expr {
    /// Casts all of `exprs` to one type, as the rows of `VALUES` need it, and returns that type.
    pub fn unify(exprs: &mut [Expr]) -> Result<DataType> {
        Expr::unify_for(exprs, Purpose::Values)
    }

    /// The type that `exprs` meet in. To [coerce](Self::coerce) each of them to it is then safe.
    pub fn common_type(exprs: &[Expr], purpose: Purpose) -> Result<DataType> {
        meet(exprs, purpose)
    }

    pub(crate) fn unify_for(exprs: &mut [Expr], purpose: Purpose) -> Result<DataType> {
        let ty = meet(&*exprs, purpose)?;
        exprs.iter_mut().for_each(|expr| expr.coerce(&ty));
        Ok(ty)
    }
}
