//! Expressions. `orthoql_core::Expr`'s constructors check the types and fold the constants.

use arrow::datatypes::{DataType, FieldRef};
use orthoql_core::expr::{Comparison, Purpose};
use orthoql_core::{Expr, ExprKind, Result, Value, error, fail};
use sqlparser::ast::{
    self, BinaryOperator as Op, CastKind, Expr as Syntax, InTarget, UnaryOperator,
};

use super::types::data_type;
use super::{Binder, Locate, refuse};
use crate::{limits, unsupported};

impl<'a> Binder<'a> {
    /// A whole expression of a clause.
    pub(super) fn expression(&mut self, syntax: &'a Syntax) -> Result<Expr> {
        let expr = self.expr(syntax)?;
        self.measured(&expr)?;
        Ok(expr)
    }

    /// Checks a whole expression, which aliases and implicit casts can make taller than its syntax.
    pub(super) fn measured(&mut self, expr: &Expr) -> Result<()> {
        if !matches!(expr.kind, ExprKind::Column(_) | ExprKind::Literal { .. }) {
            limits::NESTING.check(measure(expr).1)?;
            self.shared.volatile += usize::from(expr.is_volatile());
        }
        Ok(())
    }

    /// `WHERE`, `HAVING` or `ON`.
    pub(super) fn condition(&mut self, syntax: &'a Syntax) -> Result<Expr> {
        let predicate = self.expression(syntax)?;
        self.truth_value(predicate)?
            .cast(&DataType::Boolean)
            .at(syntax)
    }

    pub(super) fn expr(&mut self, syntax: &'a Syntax) -> Result<Expr> {
        self.charge(1)?;
        let mut expr = self.node(syntax).at(syntax)?;
        self.lift_coordinates(syntax, &mut expr);
        if expr.ty.is_nested() {
            self.check_nested(&expr.ty, 1)?;
        }
        Ok(expr)
    }

    pub(super) fn exprs(
        &mut self,
        syntax: impl IntoIterator<Item = &'a Syntax>,
    ) -> Result<Vec<Expr>> {
        let syntax = syntax.into_iter();
        let mut exprs = Vec::with_capacity(syntax.size_hint().0);
        for item in syntax {
            exprs.push(self.expr(item)?);
        }
        Ok(exprs)
    }

    /// Arrow walks a type by recursion, and a struct of two copies of a struct doubles its size.
    fn check_nested(&mut self, ty: &DataType, depth: usize) -> Result<()> {
        let fields = match ty {
            DataType::Struct(fields) => fields,
            DataType::List(item) | DataType::Map(item, _) => std::slice::from_ref(item),
            _ => return Ok(()),
        };
        limits::TYPE_NESTING.check(depth)?;
        limits::COLUMNS.check(fields.len())?;
        self.charge(fields.len() / 8 + 1)?;
        fields
            .iter()
            .try_for_each(|field| self.check_nested(field.data_type(), depth + 1))
    }

    fn node(&mut self, syntax: &'a Syntax) -> Result<Expr> {
        match syntax {
            Syntax::Identifier(name) => self.name(std::slice::from_ref(name)),
            Syntax::CompoundIdentifier(parts) => self.name(parts),
            Syntax::Value(value) => self.literal(&value.value),
            Syntax::BinaryOp { op: Op::And, .. } => Expr::and(self.connected(syntax, &Op::And)?),
            Syntax::BinaryOp { op: Op::Or, .. } => Expr::or(self.connected(syntax, &Op::Or)?),
            Syntax::BinaryOp { left, op, right } => self.binary(left, op, right),
            Syntax::UnaryOp { op, expr } => self.unary(*op, expr),
            Syntax::Between {
                expr,
                negated,
                low,
                high,
            } => {
                let mut operands = [self.expr(expr)?, self.expr(low)?, self.expr(high)?];
                self.lift_bounds(&[expr, low, high], &mut operands, Purpose::Order)?;
                let [input, low, high] = operands;
                let low = self.comparable(&input, low)?;
                let high = self.comparable(&input, high)?;
                negate(input.between(low, high)?, *negated)
            }
            Syntax::In {
                expr,
                target,
                negated,
                global: _,
            } => negate(self.membership(expr, target)?, *negated),
            Syntax::IsNull(expr) => Ok(self.expr(expr)?.is_null()),
            Syntax::IsNotNull(expr) => self.expr(expr)?.is_null().not(),
            Syntax::IsTrue(expr) => self.truth(expr, Comparison::NotDistinct, true),
            Syntax::IsNotTrue(expr) => self.truth(expr, Comparison::Distinct, true),
            Syntax::IsFalse(expr) => self.truth(expr, Comparison::NotDistinct, false),
            Syntax::IsNotFalse(expr) => self.truth(expr, Comparison::Distinct, false),
            Syntax::IsDistinctFrom(left, right) => self.compare(Comparison::Distinct, left, right),
            Syntax::IsNotDistinctFrom(left, right) => {
                self.compare(Comparison::NotDistinct, left, right)
            }
            Syntax::Cast {
                kind,
                expr,
                data_type: ty,
                format,
            } => {
                refuse(&[(format.is_some(), "CAST ... FORMAT")])?;
                let (input, ty) = (self.expr(expr)?, self.declared(data_type(ty)?));
                if *kind == CastKind::TryCast {
                    input.try_cast(&ty)
                } else {
                    self.explicit_cast(input, &ty)
                }
            }
            Syntax::Case {
                case_token: _,
                end_token: _,
                operand,
                conditions,
                else_result,
            } => self.case(operand.as_deref(), conditions, else_result.as_deref()),
            Syntax::Subquery(query) => self.scalar_subquery(query),
            Syntax::Exists { subquery, negated } => negate(self.exists(subquery)?, *negated),
            Syntax::AnyOp {
                left,
                compare_op,
                right,
                is_some: _,
            } => self.quantified(left, compare_op, right, false),
            Syntax::AllOp {
                left,
                compare_op,
                right,
            } => self.quantified(left, compare_op, right, true),
            Syntax::Function(function) => self.function(function),
            other => self.call_in_disguise(other),
        }
    }

    /// The operands of a chain of `AND` or of `OR`.
    fn connected(&mut self, chain: &'a Syntax, connective: &Op) -> Result<Vec<Expr>> {
        let bound = self.exprs(operands(chain, connective))?.into_iter();
        bound.map(|operand| self.truth_value(operand)).collect()
    }

    fn literal(&mut self, value: &ast::Value) -> Result<Expr> {
        match value {
            ast::Value::Number(digits, _) => Expr::number(digits),
            ast::Value::SingleQuotedString(text) => Ok(Expr::string(text)),
            ast::Value::Boolean(value) => Ok(Expr::boolean(*value)),
            ast::Value::Null => Ok(Expr::literal(Value::Null, DataType::Null)),
            ast::Value::HexStringLiteral(digits) => {
                let digit = |byte: &u8| char::from(*byte).to_digit(16);
                let pairs = digits.as_bytes().chunks(2);
                let bytes: Option<_> = pairs
                    .map(|pair| Some((digit(&pair[0])? * 16 + digit(pair.get(1)?)?) as u8))
                    .collect();
                let bytes = bytes.ok_or_else(|| {
                    error!(Syntax, "X'...' must hold pairs of hexadecimal digits")
                })?;
                Ok(Expr::literal(Value::Bytes(bytes), DataType::Binary))
            }
            ast::Value::Placeholder(name) => {
                let slot = name[1..]
                    .parse::<usize>()
                    .map_or(usize::MAX, |number| number - 1);
                let Some(ty) = self.params.get(slot) else {
                    fail!(Type, "parameter {name} has no value")
                };
                Ok(Expr::param(
                    slot,
                    ty.clone(),
                    ty.is_integer() || *ty == DataType::Utf8,
                ))
            }
            _ => Err(unsupported("this kind of literal")),
        }
    }

    fn unary(&mut self, op: UnaryOperator, operand: &'a Syntax) -> Result<Expr> {
        match op {
            UnaryOperator::Not => {
                let operand = self.expr(operand)?;
                self.truth_value(operand)?.not()
            }
            UnaryOperator::Minus => match signed_number(operand) {
                Some((false, digits)) => Expr::number(&["-", digits].concat()),
                Some((true, digits)) => Expr::number(digits),
                None => {
                    let operand = self.expr(operand)?;
                    self.call("-", vec![operand])
                }
            },
            UnaryOperator::Plus if self.dialect.sqlite_conversions => self.expr(operand),
            UnaryOperator::Plus => Expr::call("+", vec![self.expr(operand)?]),
            _ => Expr::call("~", vec![self.expr(operand)?]),
        }
    }

    fn binary(&mut self, left: &'a Syntax, op: &Op, right: &'a Syntax) -> Result<Expr> {
        if let Some(comparison) = comparison(op) {
            return self.compare(comparison, left, right);
        }
        let name = match op {
            Op::Plus => "+",
            Op::Minus => "-",
            Op::Multiply => "*",
            Op::Divide if !self.dialect.integer_division => "/",
            Op::Divide | Op::DuckIntegerDivide => "//",
            Op::Modulo => "%",
            Op::PGExp => "^",
            Op::StringConcat => "||",
            Op::BitwiseAnd => "&",
            Op::BitwiseOr => "|",
            Op::PGBitwiseShiftLeft => "<<",
            Op::PGBitwiseShiftRight => ">>",
            Op::PGLikeMatch | Op::PGNotLikeMatch => "like",
            Op::PGILikeMatch | Op::PGNotILikeMatch => "ilike",
            Op::PGRegexMatch | Op::PGRegexNotMatch | Op::PGRegexIMatch | Op::PGRegexNotIMatch => {
                "regexp_matches"
            }
            Op::PGStartsWith => "starts_with",
            Op::Arrow => return Err(unsupported("a lambda function or JSON path (->)")),
            other => return Err(unsupported(&format!("the operator {other}"))),
        };
        let mut args = vec![self.expr(left)?, self.expr(right)?];
        if matches!(op, Op::PGRegexIMatch | Op::PGRegexNotIMatch) {
            args.push(Expr::string("i"));
        }
        let negated = matches!(
            op,
            Op::PGNotLikeMatch | Op::PGNotILikeMatch | Op::PGRegexNotMatch | Op::PGRegexNotIMatch
        );
        let result = self.call(name, args)?;
        if *op == Op::Divide && self.dialect.sqlite_conversions {
            return self.quotient(result, left, right);
        }
        negate(result, negated)
    }

    /// A call of a function or an operator, under the settings.
    pub(super) fn call(&self, name: &str, args: Vec<Expr>) -> Result<Expr> {
        let mut call = Expr::call(name, self.converted_arguments(name, args)?)?;
        if self.dialect.null_on_division_by_zero
            && let ExprKind::Call { function, args } = &mut call.kind
            && (function.name() == "//"
                || (matches!(function.name(), "/" | "%") && !call.ty.is_floating()))
            && let Some(divisor) = args.pop()
        {
            args.push(Expr::call("nullif", vec![divisor, Expr::number("0")?])?);
        }
        Ok(call)
    }

    fn compare(&mut self, op: Comparison, left: &'a Syntax, right: &'a Syntax) -> Result<Expr> {
        let mut operands = [self.expr(left)?, self.expr(right)?];
        self.lift_bounds(&[left, right], &mut operands, op.purpose())?;
        let [left, right] = operands;
        let right = self.comparable(&left, right)?;
        let left = self.comparable(&right, left)?;
        match op {
            Comparison::Eq if let Some(fields) = same_fields(&left, &right) => Ok(fields),
            _ => Expr::compare(op, left, right),
        }
    }

    fn truth(&mut self, operand: &'a Syntax, op: Comparison, value: bool) -> Result<Expr> {
        Expr::compare(
            op,
            self.expr(operand)?.cast(&DataType::Boolean)?,
            Expr::boolean(value),
        )
    }

    fn membership(&mut self, needle: &'a Syntax, target: &'a InTarget) -> Result<Expr> {
        let items = match target {
            InTarget::Subquery(query) => return self.any(needle, Comparison::Eq, query),
            InTarget::List(items) => items,
            InTarget::Unnest(haystack) => {
                let needle = self.expr(needle)?;
                return Expr::call("contains", vec![self.expr(haystack)?, needle]);
            }
            InTarget::Table { .. } => return Err(unsupported("IN with a table")),
        };
        let (needle, items) = (self.expr(needle)?, self.exprs(items)?);
        if items.is_empty() {
            return Ok(Expr::boolean(false));
        }
        if let Some(rows) = items
            .iter()
            .map(|item| same_fields(&needle, item))
            .collect()
        {
            return Expr::or(rows);
        }
        let items = items.into_iter().map(|item| self.comparable(&needle, item));
        let items = items.collect::<Result<_>>()?;
        needle.in_list(items)
    }

    fn case(
        &mut self,
        operand: Option<&'a Syntax>,
        conditions: &'a [ast::CaseWhen],
        otherwise: Option<&'a Syntax>,
    ) -> Result<Expr> {
        let operand = operand.map(|operand| self.expr(operand)).transpose()?;
        let operand = operand
            .map(|operand| self.repeated(operand, conditions.len() - 1))
            .transpose()?;
        let mut branches = Vec::with_capacity(conditions.len());
        for ast::CaseWhen { condition, result } in conditions {
            let mut test = self.expr(condition)?;
            if let Some(operand) = &operand {
                test = Expr::compare(Comparison::Eq, operand.clone(), test).at(condition)?;
            }
            branches.push((test, self.expr(result)?));
        }
        Expr::case(
            branches,
            otherwise
                .map(|otherwise| self.expr(otherwise))
                .transpose()?,
        )
    }

    /// Readies an operand of which the typed expression will hold further `copies`. One that is
    /// volatile is computed once instead, since its copies would disagree.
    pub(super) fn repeated(&mut self, operand: Expr, copies: usize) -> Result<Expr> {
        if copies == 0 || matches!(operand.kind, ExprKind::Column(_) | ExprKind::Literal { .. }) {
            return Ok(operand);
        }
        if operand.is_volatile() {
            self.shared.volatile += 1;
            return Ok(self.compute_at(self.frames.len() - 1, operand));
        }
        self.charge(measure(&operand).0.saturating_mul(copies))?;
        Ok(operand)
    }

    pub(super) fn copy(&mut self, expr: &Expr) -> Result<Expr> {
        let (terms, height) = measure(expr);
        self.charge(terms)?;
        Ok(limits::with_stack(height / 8, || expr.clone()))
    }
}

/// `(a, b) = (1, 2)` field by field, which makes it a box. In a row, NULL equals NULL.
fn same_fields(row: &Expr, constants: &Expr) -> Option<Expr> {
    let (DataType::Struct(names), DataType::Struct(other_names)) = (&row.ty, &constants.ty) else {
        return None;
    };
    let alike = names
        .iter()
        .map(|field| field.name())
        .eq(other_names.iter().map(|field| field.name()));
    let written = constants.as_literal().is_some_and(|value| !value.is_null())
        || constants.arguments_of("struct_pack").is_some();
    let fields = row
        .arguments_of("struct_pack")
        .filter(|_| alike && written && constants.is_constant())?;
    let same = |(field, name): (&Expr, &FieldRef)| {
        let constant = constants.clone().field(name.name()).ok()?;
        // Other types might meet in one type as fields, and in another as the fields of rows.
        let (own, other) = (&field.ty, &constant.ty);
        let plain = own == other
            || other.is_null()
            || (own.is_integer() && other.is_integer())
            || (*own == DataType::Float64 && other.is_numeric());
        (plain && matches!(field.kind, ExprKind::Column(_))).then_some(())?;
        Expr::compare(Comparison::NotDistinct, field.clone(), constant).ok()
    };
    // The arguments are names and values by turns.
    Expr::and(
        fields
            .iter()
            .skip(1)
            .step_by(2)
            .zip(names)
            .map(same)
            .collect::<Option<_>>()?,
    )
    .ok()
}

/// How many terms an expression has, and its height.
fn measure(expr: &Expr) -> (usize, usize) {
    let (mut terms, mut height) = (1, 0);
    expr.for_each_child(&mut |child| {
        let below = measure(child);
        (terms, height) = (terms + below.0, height.max(below.1));
    });
    (terms, height + 1)
}

pub(super) fn negate(expr: Expr, negated: bool) -> Result<Expr> {
    if negated { expr.not() } else { Ok(expr) }
}

/// A number below any count of minus signs: whether it is negative, and its digits.
pub(super) fn signed_number(mut syntax: &Syntax) -> Option<(bool, &str)> {
    let mut negative = false;
    while let Syntax::UnaryOp {
        op: UnaryOperator::Minus,
        expr,
    } = syntax
    {
        (negative, syntax) = (!negative, expr);
    }
    match syntax {
        Syntax::Value(ast::ValueWithSpan {
            value: ast::Value::Number(digits, _),
            ..
        }) => Some((negative, digits)),
        _ => None,
    }
}

pub(super) fn comparison(op: &Op) -> Option<Comparison> {
    Some(match op {
        Op::Eq => Comparison::Eq,
        Op::NotEq => Comparison::NotEq,
        Op::Lt => Comparison::Lt,
        Op::LtEq => Comparison::LtEq,
        Op::Gt => Comparison::Gt,
        Op::GtEq => Comparison::GtEq,
        _ => return None,
    })
}

/// The operands of a chain of `AND` or of `OR`, from left to right.
pub(super) fn operands<'a>(chain: &'a Syntax, connective: &Op) -> impl Iterator<Item = &'a Syntax> {
    let (mut next, mut waiting) = (Some(chain), Vec::new());
    std::iter::from_fn(move || {
        let mut operand = next.take().or_else(|| waiting.pop())?;
        while let Syntax::BinaryOp { left, op, right } = operand
            && op == connective
        {
            waiting.push(&**right);
            operand = left;
        }
        Some(operand)
    })
}
