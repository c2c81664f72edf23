//! Single values.

use std::sync::Arc;

use arrow::array::{Array, ArrayRef};
use arrow::datatypes::{DataType, IntervalMonthDayNano};

use crate::Result;

/// A value as it is stored. Its type, kept beside it, says what it means.
#[derive(Clone, Debug)]
pub enum Value {
    Null,
    Bool(bool),
    /// An integer, or the unscaled digits of a `Decimal128`, or a date, time, timestamp or
    /// duration in its type's unit.
    Int(i128),
    /// A `DOUBLE`, or a `FLOAT` widened.
    Float(f64),
    Text(Arc<str>),
    Bytes(Arc<[u8]>),
    Interval(IntervalMonthDayNano),
    /// A list, struct, map or `Decimal256`, as an array of one row.
    Other(ArrayRef),
}

/// A value with its type.
#[derive(Clone, Debug, PartialEq)]
pub struct Scalar {
    pub value: Value,
    pub ty: DataType,
}

/// Identity, not SQL's `=`: NULL equals NULL, and floats compare by their bits.
impl PartialEq for Value {
    fn eq(&self, _other: &Self) -> bool {
        todo!()
    }
}

impl Value {
    /// Row `row` of an array of a canonical type.
    pub fn from_array(_array: &dyn Array, _row: usize) -> Value {
        todo!()
    }

    /// An array of type `ty` that holds the value `rows` times.
    pub fn to_array(&self, _ty: &DataType, _rows: usize) -> Result<ArrayRef> {
        todo!()
    }

    /// An array of type `ty` that holds `values`.
    pub fn collect(_values: &[Value], _ty: &DataType) -> Result<ArrayRef> {
        todo!()
    }

    /// `CAST(value AS to)`, with the result of the vectorised cast.
    pub fn cast(&self, _from: &DataType, _to: &DataType) -> Result<Value> {
        todo!()
    }

    /// The value as a SQL literal, for `EXPLAIN` and messages.
    pub fn to_sql(&self, _ty: &DataType) -> String {
        todo!()
    }
}
