//! Typed expressions.
//!
//! The constructors check types, insert DuckDB's implicit casts and fold constants, so both sides
//! of a comparison always have one type. They leave a constant that fails to evaluate unfolded,
//! because the branch that holds it may never run.

mod box_set;
mod build;
pub(crate) mod compare;
mod conditional;
mod display;
mod evaluate;
mod literal;
mod row;
mod set;
mod specialize;
mod tree;
pub(crate) mod unify;

use std::ops::Range;
use std::sync::Arc;

use arrow::datatypes::DataType;

pub use box_set::BoxSet;
pub use set::ValueSet;
pub use unify::Purpose;

use crate::Value;
pub use crate::functions::Function;
use crate::key::Key;

#[derive(Debug)]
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
    /// An `OR` of boxes whose axes are `inputs`. Only [`Expr::specialized`] makes one.
    InBoxes {
        inputs: Vec<Expr>,
        set: Arc<BoxSet>,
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

impl Comparison {
    /// The comparison that means the same with its operands swapped.
    pub fn mirrored(self) -> Comparison {
        match self {
            Comparison::Lt => Comparison::Gt,
            Comparison::LtEq => Comparison::GtEq,
            Comparison::Gt => Comparison::Lt,
            Comparison::GtEq => Comparison::LtEq,
            symmetric => symmetric,
        }
    }

    /// The comparison that is false where this one is true, and the other way round.
    pub fn negated(self) -> Comparison {
        match self {
            Comparison::Eq => Comparison::NotEq,
            Comparison::NotEq => Comparison::Eq,
            Comparison::Lt => Comparison::GtEq,
            Comparison::LtEq => Comparison::Gt,
            Comparison::Gt => Comparison::LtEq,
            Comparison::GtEq => Comparison::Lt,
            Comparison::Distinct => Comparison::NotDistinct,
            Comparison::NotDistinct => Comparison::Distinct,
        }
    }

    /// Whether it is `<`, `<=`, `>` or `>=`.
    pub fn is_inequality(self) -> bool {
        self != self.mirrored()
    }

    /// What its operands meet in one type for.
    pub fn purpose(self) -> Purpose {
        match self.is_inequality() {
            true => Purpose::Order,
            false => Purpose::Equality,
        }
    }

    /// Whether it is `<` or `<=`.
    pub fn is_less(self) -> bool {
        matches!(self, Comparison::Lt | Comparison::LtEq)
    }

    /// The keys that pass against `key`, for `=`, `<`, `<=`, `>` and `>=`.
    pub fn passing(self, key: Key) -> Range<Key> {
        match self {
            Comparison::Lt => Key::Min..key,
            Comparison::LtEq => Key::Min..key.successor(),
            Comparison::Gt => key.successor()..Key::Null,
            Comparison::GtEq => key..Key::Null,
            _ => key.clone()..key.successor(),
        }
    }

    pub fn symbol(self) -> &'static str {
        match self {
            Comparison::Eq => "=",
            Comparison::NotEq => "<>",
            Comparison::Lt => "<",
            Comparison::LtEq => "<=",
            Comparison::Gt => ">",
            Comparison::GtEq => ">=",
            Comparison::Distinct => "IS DISTINCT FROM",
            Comparison::NotDistinct => "IS NOT DISTINCT FROM",
        }
    }
}

/// Runs one level of a recursion over an expression, on a new stack if this one is nearly full.
#[inline]
fn descend<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(256 << 10, 4 << 20, level)
}

impl Clone for Expr {
    fn clone(&self) -> Self {
        descend(|| Expr {
            kind: self.kind.clone(),
            ty: self.ty.clone(),
        })
    }
}

impl PartialEq for Expr {
    fn eq(&self, other: &Self) -> bool {
        self.ty == other.ty && descend(|| self.kind == other.kind)
    }
}
