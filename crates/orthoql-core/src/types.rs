//! SQL types as Arrow types.
//!
//! Expressions and operators see canonical types only; a scan converts the others as it reads.
//! Canonical are `Null`, `Boolean`, the eight integers, `Float32`, `Float64`, `Decimal128`
//! (`HUGEINT` is `Decimal128(38, 0)`), `Decimal256` past 38 digits, `Utf8`, `Binary`, `Date32`,
//! `Time64`, `Timestamp` of any unit with no zone or `UTC`, `Duration`, `Interval(MonthDayNano)`,
//! and lists, structs and maps of these, with nullable fields that carry no metadata.

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;

use crate::Result;

/// The canonical type that holds the values of `ty`.
pub fn canonical(_ty: &DataType) -> DataType {
    todo!()
}

/// `array` in its canonical type, without a copy if it has that type already.
pub fn canonicalize(_array: &ArrayRef) -> Result<ArrayRef> {
    todo!()
}

/// The type that holds values of both types, as `UNION` and `CASE` need it.
pub fn common(_a: &DataType, _b: &DataType) -> Option<DataType> {
    todo!()
}

/// `CAST(array AS to)`.
pub fn cast(_array: &ArrayRef, _to: &DataType) -> Result<ArrayRef> {
    todo!()
}

/// The type's name in SQL, as `DESCRIBE` shows it.
pub fn name(_ty: &DataType) -> String {
    todo!()
}

/// `array` with one NaN, one zero and normalised intervals, also inside lists and structs, so that
/// Arrow's order and equality on it are SQL's. For keys of sorts, groups and joins.
pub fn comparable(_array: &ArrayRef) -> Result<ArrayRef> {
    todo!()
}
