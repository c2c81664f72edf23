//! Lifts literals out of a query and leaves parameters in their place, for a [`Template`](crate::template::Template).
//!
//! Only bounds and coordinates are lifted. The binder reads nothing from those but their types, where the `2` of
//! `round(x, 2)` decides the result's type, and that of `ORDER BY 2` is a position.

use arrow::datatypes::DataType;
use orthoql_core::expr::Purpose;
use orthoql_core::{Expr, ExprKind, Result, Scalar, Value};
use sqlparser::ast::{self, BinaryOperator, CastKind, Expr as Syntax, UnaryOperator};
use sqlparser::tokenizer::Location;

use super::Binder;
use super::function::Call;
use crate::logical::Plan;
use crate::template::{Conversion, Operand, Outline, Written};

/// The literals that have been lifted so far.
pub(crate) struct Lifting {
    /// Of all the query's literals, ascending.
    locations: Vec<Location>,
    /// Whether the expression being bound is one whose text appears in no name, and that no other must equal.
    is_allowed: bool,
    pub conversions: Vec<Conversion>,
    /// For each lifted literal in turn, its parameter.
    pub slots: Vec<usize>,
    /// By slot.
    pub values: Vec<Scalar>,
}

impl Lifting {
    pub fn new(outline: &Outline) -> Lifting {
        Lifting {
            locations: outline.locations(),
            is_allowed: false,
            conversions: Vec::new(),
            slots: Vec::new(),
            values: Vec::new(),
        }
    }

    /// The literal that `syntax` is, with nothing but signs or one cast around it. `bound` is its expression.
    fn written(&self, syntax: &Syntax, bound: &Expr) -> Option<Written> {
        bound.as_literal()?;
        match syntax {
            Syntax::Cast {
                kind: CastKind::Cast | CastKind::DoubleColon,
                expr,
                ..
            } => Some(Written {
                cast: Some(bound.ty.clone()),
                ..self.number(expr).or_else(|| self.string(expr))?
            }),
            _ => self.number(syntax).or_else(|| self.string(syntax)),
        }
    }

    fn number(&self, syntax: &Syntax) -> Option<Written> {
        match syntax {
            Syntax::UnaryOp {
                op: UnaryOperator::Minus,
                expr,
            } => self.number(expr).map(|written| Written {
                is_negative: !written.is_negative,
                ..written
            }),
            Syntax::Value(value) if matches!(value.value, ast::Value::Number(..)) => {
                self.find(value)
            }
            _ => None,
        }
    }

    fn string(&self, syntax: &Syntax) -> Option<Written> {
        match syntax {
            Syntax::Value(value) if matches!(value.value, ast::Value::SingleQuotedString(_)) => {
                self.find(value)
            }
            _ => None,
        }
    }

    fn find(&self, value: &ast::ValueWithSpan) -> Option<Written> {
        Some(Written {
            literal: self.locations.binary_search(&value.span.start).ok()?,
            is_negative: false,
            cast: None,
        })
    }

    /// Replaces a literal by a parameter. Equal literals get the same one, so that equal expressions stay equal: the
    /// bounds of `(x - 3) * (x - 3)` are those of a square.
    fn replace(&mut self, literal: &mut Expr, slot_count: &mut usize) {
        let scalar = Scalar {
            value: literal.as_literal().cloned().unwrap_or(Value::Null),
            ty: literal.ty.clone(),
        };
        let slot = self.values.iter().position(|known| *known == scalar);
        let slot = slot.unwrap_or_else(|| {
            self.values.push(scalar);
            *slot_count += 1;
            self.values.len() - 1
        });
        self.slots.push(slot);
        *literal = Expr::param(slot, literal.ty.clone(), false);
    }
}

impl<'a> Binder<'a> {
    /// Binds a part of a query. Literals may be lifted from it if `is_allowed`, and the query is the outermost.
    pub(super) fn lifting_if<T>(
        &mut self,
        is_allowed: bool,
        bind: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let allow = |binder: &mut Self, is_allowed| {
            let lifting = binder.outermost_lifting();
            lifting
                .is_some_and(|(lifting, _)| std::mem::replace(&mut lifting.is_allowed, is_allowed))
        };
        let was_allowed = allow(self, is_allowed);
        let bound = bind(self);
        allow(self, was_allowed);
        bound
    }

    /// With the number of slots in use. A view has another text, so it is one of the queries that are left alone.
    fn outermost_lifting(&mut self) -> Option<(&mut Lifting, &mut usize)> {
        let lifting = self.shared.lifting.as_mut()?;
        (self.shared.depth == 1).then_some((lifting, &mut self.shared.slots))
    }

    fn allowed_lifting(&mut self) -> Option<(&mut Lifting, &mut usize)> {
        self.outermost_lifting()
            .filter(|(lifting, _)| lifting.is_allowed)
    }

    /// Lifts the literals among the operands of a comparison or a `BETWEEN`, and then all have one type.
    pub(super) fn lift_bounds(
        &mut self,
        syntax: &[&Syntax],
        exprs: &mut [Expr],
        purpose: Purpose,
    ) -> Result<()> {
        let Some((lifting, slots)) = self.allowed_lifting() else {
            return Ok(());
        };
        let operand = |(syntax, expr): (&&Syntax, &Expr)| match lifting.written(syntax, expr) {
            Some(written) => Operand::Written(written),
            None if expr.as_literal().is_some() => Operand::Other(expr.clone()),
            None => Operand::Other(Expr::column(0, expr.ty.clone())),
        };
        let operands: Vec<_> = syntax.iter().zip(&*exprs).map(operand).collect();
        let is_written = |operand: &Operand| matches!(operand, Operand::Written(_));
        if !operands.iter().any(is_written) || exprs.iter().all(Expr::is_constant) {
            return Ok(());
        }
        let ty = Expr::common_type(exprs, purpose)?;
        if !ty.is_primitive() && ty != DataType::Utf8 {
            return Ok(());
        }
        exprs.iter_mut().for_each(|expr| expr.coerce(&ty));
        let bounds = exprs.iter_mut().zip(&operands);
        let mut bounds: Vec<_> = bounds.filter(|(_, operand)| is_written(operand)).collect();
        if bounds.iter().all(|(bound, _)| has_value(bound)) {
            bounds
                .iter_mut()
                .for_each(|(bound, _)| lifting.replace(bound, slots));
            lifting.conversions.push(Conversion {
                operands,
                purpose: Some(purpose),
                ty,
            });
        }
        Ok(())
    }

    /// Lifts the numbers out of `bound`, if it is a distance from a point, or a `DOUBLE` plus or minus a number.
    pub(super) fn lift_coordinates(&mut self, syntax: &Syntax, bound: &mut Expr) {
        let Some((lifting, slots)) = self.allowed_lifting() else {
            return;
        };
        let ExprKind::Call { function, args } = &mut bound.kind else {
            return;
        };
        if args.iter().any(|arg| arg.ty != DataType::Float64) || args.iter().all(Expr::is_constant)
        {
            return;
        }
        let groups = coordinate_groups(syntax, function.name(), args);
        if groups.iter().map(Vec::len).sum::<usize>() != args.len() {
            return;
        }
        let mut rest = &mut args[..];
        for group in groups {
            let args;
            (args, rest) = rest.split_at_mut(group.len());
            let numbers = group
                .iter()
                .map(|item| lifting.number(item).map(Operand::Written));
            if let Some(operands) = numbers.collect()
                && args.iter().all(has_value)
            {
                args.iter_mut().for_each(|arg| lifting.replace(arg, slots));
                lifting.conversions.push(Conversion {
                    operands,
                    purpose: None,
                    ty: DataType::Float64,
                });
            }
        }
    }
}

fn has_value(expr: &Expr) -> bool {
    expr.as_literal().is_some_and(|value| !value.is_null())
}

/// The syntax of the `args` of a call that takes any numbers as `DOUBLE`. Those of one list first meet in one type.
fn coordinate_groups<'a>(
    syntax: &'a Syntax,
    function: &str,
    args: &[Expr],
) -> Vec<Vec<&'a Syntax>> {
    // Behind a cast may be an integer, which another literal would leave an integer.
    let is_cast = |arg: &Expr| matches!(arg.kind, ExprKind::Cast { .. });
    match (syntax, function) {
        (
            Syntax::BinaryOp {
                left,
                op: BinaryOperator::Plus | BinaryOperator::Minus,
                right,
            },
            "+" | "-",
        ) if !args.iter().any(is_cast) => vec![vec![left], vec![right]],
        (Syntax::Function(call), "distance" | "haversine_km" | "angular_distance") => {
            let written = Call::of(call).filter(|call| call.is(function));
            let items = |arg: &'a Syntax| match arg {
                Syntax::Array(list) => list.elem.iter().collect(),
                _ => vec![arg],
            };
            let written = written.and_then(|call| call.plain_arguments());
            written.into_iter().flatten().map(items).collect()
        }
        _ => Vec::new(),
    }
}

/// Whether the plan is as good for any values as for those that it was made for. The order and the methods of joins
/// rest on estimates, but a scan chooses its path each time that it runs.
pub(crate) fn suits_any_values(mut plan: &Plan) -> bool {
    loop {
        plan = match plan {
            Plan::Scan { .. } => return true,
            Plan::Filter { input, .. }
            | Plan::Project { input, .. }
            | Plan::Aggregate { input, .. }
            | Plan::Sort { input, .. }
            | Plan::Limit { input, .. } => input,
            _ => return false,
        };
    }
}
