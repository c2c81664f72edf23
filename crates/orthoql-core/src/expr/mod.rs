//! Typed expressions.
//!
//! The constructors check types, insert DuckDB's implicit casts and fold constants, so both sides
//! of a comparison always have one type. They leave a constant that fails to evaluate unfolded,
//! because the branch that holds it may never run.

use std::sync::Arc;

use arrow::array::{ArrayRef, BooleanArray};
use arrow::datatypes::DataType;

use crate::stream::Batch;
use crate::{Context, Result, Value};

#[derive(Clone, Debug, PartialEq)]
pub struct Expr {
    pub kind: ExprKind,
    pub ty: DataType,
}

#[derive(Clone, Debug, PartialEq)]
pub enum ExprKind {
    /// In a logical plan a column's id; in an operator or a scan its position.
    Column(usize),
    /// `untyped` marks a string or integer as written in SQL, which adapts to the other operand.
    Literal {
        value: Value,
        untyped: bool,
    },
    /// A slot of `Context::params`: a user's parameter, or a column of an outer query.
    Param {
        slot: usize,
        untyped: bool,
    },
    /// To the expression's type. A `lenient` cast gives NULL where it would fail.
    Cast {
        input: Box<Expr>,
        lenient: bool,
    },
    Compare {
        op: Comparison,
        left: Box<Expr>,
        right: Box<Expr>,
    },
    And(Vec<Expr>),
    Or(Vec<Expr>),
    Not(Box<Expr>),
    IsNull(Box<Expr>),
    /// `input IN (...)` for literals of the input's type. Other items become ORed comparisons.
    In {
        input: Box<Expr>,
        set: Arc<ValueSet>,
    },
    Case {
        branches: Vec<(Expr, Expr)>,
        otherwise: Box<Expr>,
    },
    /// A struct's field, by position.
    Field {
        input: Box<Expr>,
        index: usize,
    },
    /// A function or an operator.
    Call {
        function: Function,
        args: Vec<Expr>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Comparison {
    Eq,
    NotEq,
    Lt,
    LtEq,
    Gt,
    GtEq,
    Distinct,
    NotDistinct,
}

/// The items of an `IN` list.
#[derive(Debug, PartialEq)]
pub struct ValueSet {}

impl ValueSet {
    /// The items, NULL among them if the list has one.
    pub fn values(&self) -> &[Value] {
        todo!()
    }
}

/// A function, resolved for its arguments' types.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Function {}

impl Function {
    /// The name that [`Expr::call`] takes; of several spellings, always the same one.
    pub fn name(&self) -> &'static str {
        todo!()
    }
}

#[allow(unused_variables, clippy::should_implement_trait)]
impl Expr {
    pub fn column(index: usize, ty: DataType) -> Expr {
        todo!()
    }
    pub fn literal(value: Value, ty: DataType) -> Expr {
        todo!()
    }
    pub fn boolean(value: bool) -> Expr {
        todo!()
    }
    /// A number as written in SQL, with an optional minus sign: an integer, a decimal or a double.
    pub fn number(text: &str) -> Result<Expr> {
        todo!()
    }
    /// A string as written in SQL.
    pub fn string(text: &str) -> Expr {
        todo!()
    }
    pub fn param(slot: usize, ty: DataType, untyped: bool) -> Expr {
        todo!()
    }
    pub fn cast(self, to: &DataType) -> Result<Expr> {
        todo!()
    }
    pub fn try_cast(self, to: &DataType) -> Result<Expr> {
        todo!()
    }
    pub fn compare(op: Comparison, left: Expr, right: Expr) -> Result<Expr> {
        todo!()
    }
    /// `low <= self AND self <= high`, with all three in one type.
    pub fn between(self, low: Expr, high: Expr) -> Result<Expr> {
        todo!()
    }
    /// Flattens nested `AND`s. Of no operands, `TRUE`.
    pub fn and(operands: Vec<Expr>) -> Result<Expr> {
        todo!()
    }
    pub fn or(operands: Vec<Expr>) -> Result<Expr> {
        todo!()
    }
    pub fn not(self) -> Result<Expr> {
        todo!()
    }
    pub fn is_null(self) -> Expr {
        todo!()
    }
    pub fn in_list(self, items: Vec<Expr>) -> Result<Expr> {
        todo!()
    }
    pub fn case(branches: Vec<(Expr, Expr)>, otherwise: Option<Expr>) -> Result<Expr> {
        todo!()
    }
    pub fn field(self, name: &str) -> Result<Expr> {
        todo!()
    }
    /// A function by its lower-case name, or an operator: `+ - * / // % ^ || & | << >> ~`, `like`, `ilike`.
    pub fn call(name: &str, args: Vec<Expr>) -> Result<Expr> {
        todo!()
    }
    /// Casts all of `exprs` to one type, as the rows of `VALUES` need it, and returns that type.
    pub fn unify(exprs: &mut [Expr]) -> Result<DataType> {
        todo!()
    }

    pub fn for_each_child<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        todo!()
    }
    pub fn for_each_child_mut(&mut self, visit: &mut dyn FnMut(&mut Expr)) {
        todo!()
    }
    /// Visits this expression and all below it.
    pub fn walk<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr)) {
        todo!()
    }
    /// Replaces, from the top down, each part for which `replace` has a substitute of the same type.
    pub fn replace(&mut self, replace: &mut dyn FnMut(&Expr) -> Option<Expr>) {
        todo!()
    }
    /// Whether it reads no column and is not volatile. It may read parameters.
    pub fn is_constant(&self) -> bool {
        todo!()
    }
    /// Whether it calls a function such as `random`.
    pub fn is_volatile(&self) -> bool {
        todo!()
    }
    /// Whether some row could make it fail, as an overflow or a bad cast does.
    pub fn can_fail(&self) -> bool {
        todo!()
    }
    /// As SQL, with `column` naming the columns. Long lists are shortened.
    pub fn to_sql(&self, column: &dyn Fn(usize) -> String) -> String {
        todo!()
    }

    pub fn evaluate(&self, batch: &Batch, context: &Context) -> Result<ArrayRef> {
        todo!()
    }
    /// Where the predicate is true, without NULLs.
    pub fn select(&self, batch: &Batch, context: &Context) -> Result<BooleanArray> {
        todo!()
    }
    /// The value of an expression that reads no column.
    pub fn value(&self, context: &Context) -> Result<Value> {
        todo!()
    }
}
