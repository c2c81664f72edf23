//! Aggregate calls and their types.

use arrow::datatypes::DataType;

use crate::{Expr, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AggregateFunction {
    /// With no argument, `count(*)`.
    Count,
    Sum,
    Min,
    Max,
    Avg,
}

#[derive(Clone, Debug, PartialEq)]
pub struct AggregateCall {
    pub function: AggregateFunction,
    pub args: Vec<Expr>,
    pub distinct: bool,
    pub filter: Option<Expr>,
    pub ty: DataType,
}

#[allow(unused_variables)]
impl AggregateFunction {
    pub fn from_name(name: &str) -> Option<Self> {
        todo!()
    }
    pub fn name(self) -> &'static str {
        todo!()
    }
    /// Every name that [`Self::from_name`] knows.
    pub fn names() -> impl Iterator<Item = &'static str> {
        std::iter::empty()
    }
}

#[allow(unused_variables)]
impl AggregateCall {
    /// Checks and casts the arguments, and works out the type of the result.
    pub fn new(function: AggregateFunction, args: Vec<Expr>, distinct: bool, filter: Option<Expr>) -> Result<Self> {
        todo!()
    }
}
