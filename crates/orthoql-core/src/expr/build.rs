//! The constructors of everything but leaves and calls.

use std::sync::Arc;

use arrow::datatypes::DataType;

use super::unify::{Purpose, meet};
use super::{Comparison, Expr, ExprKind, ValueSet};
use crate::datum::Datum;
use crate::functions::localize;
use crate::geometry::is_geometry;
use crate::schema::same_name;
use crate::{Error, Result, Value, cast, fail, functions, types};

#[allow(clippy::should_implement_trait)]
impl Expr {
    fn predicate(kind: ExprKind) -> Expr {
        Expr {
            kind,
            ty: DataType::Boolean,
        }
        .fold()
    }

    pub fn cast(mut self, to: &DataType) -> Result<Expr> {
        if !self.as_literal().is_some_and(Value::is_null) {
            cast::check(&self.ty, to)?;
        }
        self.coerce(to);
        Ok(self)
    }

    pub fn try_cast(self, to: &DataType) -> Result<Expr> {
        match cast::exists(&self.ty, to) {
            false => Ok(Expr::literal(Value::Null, to.clone())),
            true if !cast::can_fail(&self.ty, to) => self.cast(to),
            true if let Some(zone) = localize::zone_of_cast(&self.ty, to) => {
                Ok(localize::cast(zone, self, to, true))
            }
            true => Ok(Expr {
                kind: ExprKind::Cast {
                    input: Box::new(self),
                    lenient: true,
                },
                ty: to.clone(),
            }
            .fold()),
        }
    }

    /// Casts in place, where the cast is known to exist. A literal's type is then settled.
    pub fn coerce(&mut self, to: &DataType) {
        match &mut self.kind {
            ExprKind::Literal { untyped, .. } | ExprKind::Param { untyped, .. }
                if self.ty == *to =>
            {
                *untyped = false
            }
            _ if self.ty == *to => {}
            _ if cast::exists(&self.ty, to)
                && let Some(zone) = localize::zone_of_cast(&self.ty, to) =>
            {
                *self = localize::cast(zone, std::mem::replace(self, Expr::null()), to, false);
            }
            ExprKind::Literal { value, .. }
                if let Ok(value) =
                    cast::cast(&Datum::Scalar(value.clone()), &self.ty, to, false) =>
            {
                *self = Expr::literal(value.into_value(), to.clone());
            }
            // The items stay in sight, for `distance`.
            ExprKind::Call { function, args }
                if function.name() == "list_value"
                    && let DataType::List(item) = to =>
            {
                args.iter_mut().for_each(|arg| arg.coerce(item.data_type()));
                self.ty = to.clone();
            }
            _ => {
                let input = Box::new(std::mem::replace(self, Expr::null()));
                *self = Expr {
                    kind: ExprKind::Cast {
                        input,
                        lenient: false,
                    },
                    ty: to.clone(),
                };
            }
        }
    }

    pub fn compare(op: Comparison, mut left: Expr, mut right: Expr) -> Result<Expr> {
        let ty = meet([&left, &right], op.purpose())?;
        left.coerce(&ty);
        right.coerce(&ty);
        Ok(Expr::comparison(op, left, right))
    }

    fn comparison(op: Comparison, left: Expr, right: Expr) -> Expr {
        Expr::predicate(ExprKind::Compare {
            op,
            left: Box::new(left),
            right: Box::new(right),
        })
    }

    /// `low <= self AND self <= high`, with all three in one type.
    pub fn between(self, low: Expr, high: Expr) -> Result<Expr> {
        let mut operands = [self, low, high];
        Expr::unify_for(&mut operands, Purpose::Order)?;
        if !operands[0].may_be_copied(2) {
            return Ok(functions::BETWEEN.call(operands.into(), DataType::Boolean));
        }
        let [input, low, high] = operands;
        let above = Expr::comparison(Comparison::GtEq, input.clone(), low);
        Expr::and(vec![above, Expr::comparison(Comparison::LtEq, input, high)])
    }

    /// Flattens nested `AND`s. Of no operands, `TRUE`.
    pub fn and(operands: Vec<Expr>) -> Result<Expr> {
        Expr::connect(operands, false)
    }

    pub fn or(operands: Vec<Expr>) -> Result<Expr> {
        Expr::connect(operands, true)
    }

    /// `OR` if a true operand is `decisive`, and `AND` if a false one is.
    fn connect(operands: Vec<Expr>, decisive: bool) -> Result<Expr> {
        let (mut flat, mut decided) = (Vec::new(), false);
        for operand in operands {
            match (operand.cast(&DataType::Boolean)?, decisive) {
                (
                    Expr {
                        kind: ExprKind::And(inner),
                        ..
                    },
                    false,
                )
                | (
                    Expr {
                        kind: ExprKind::Or(inner),
                        ..
                    },
                    true,
                ) => {
                    // Taking the first list over keeps a long chain from the left linear.
                    if flat.is_empty() {
                        flat = inner
                    } else {
                        flat.extend(inner)
                    }
                }
                (
                    Expr {
                        kind:
                            ExprKind::Literal {
                                value: Value::Bool(value),
                                ..
                            },
                        ..
                    },
                    _,
                ) => {
                    decided |= value == decisive;
                }
                (operand, _) => flat.push(operand),
            }
        }
        Ok(match flat.len() {
            _ if decided => Expr::boolean(decisive),
            0 => Expr::boolean(!decisive),
            1 => flat.remove(0),
            _ => Expr {
                kind: if decisive {
                    ExprKind::Or(flat)
                } else {
                    ExprKind::And(flat)
                },
                ty: DataType::Boolean,
            },
        })
    }

    pub fn not(self) -> Result<Expr> {
        Ok(match self.cast(&DataType::Boolean)? {
            Expr {
                kind: ExprKind::Not(input),
                ..
            } => *input,
            input => Expr::predicate(ExprKind::Not(Box::new(input))),
        })
    }

    pub fn is_null(self) -> Expr {
        Expr::predicate(ExprKind::IsNull(Box::new(self)))
    }

    pub fn in_list(mut self, mut items: Vec<Expr>) -> Result<Expr> {
        let ty = meet(std::iter::once(&self).chain(&items), Purpose::Equality)?;
        self.coerce(&ty);
        items.iter_mut().for_each(|item| item.coerce(&ty));
        let computed = items
            .iter()
            .filter(|item| item.as_literal().is_none())
            .count();
        if computed > 0 && !self.may_be_copied(computed + 1) {
            items.insert(0, self);
            return Ok(functions::IN.call(items, DataType::Boolean));
        }
        let (mut values, mut tests) = (Vec::with_capacity(items.len() - computed), Vec::new());
        for item in items {
            match item.kind {
                ExprKind::Literal { value, .. } => values.push(value),
                _ => tests.push(Expr::comparison(Comparison::Eq, self.clone(), item)),
            }
        }
        if !values.is_empty() {
            let set = Arc::new(ValueSet::new(values));
            tests.insert(
                0,
                Expr::predicate(ExprKind::In {
                    input: Box::new(self),
                    set,
                }),
            );
        }
        Expr::or(tests)
    }

    pub fn case(branches: Vec<(Expr, Expr)>, otherwise: Option<Expr>) -> Result<Expr> {
        let mut otherwise = otherwise.unwrap_or_else(Expr::null);
        let ty = meet(
            std::iter::once(&otherwise).chain(branches.iter().map(|(_, result)| result)),
            Purpose::Values,
        )?;
        let mut open = Vec::with_capacity(branches.len());
        for (condition, mut result) in branches {
            let condition = condition.cast(&DataType::Boolean)?;
            result.coerce(&ty);
            match condition.as_literal() {
                None => open.push((condition, result)),
                Some(Value::Bool(true)) => {
                    otherwise = result;
                    break;
                }
                Some(_) => {}
            }
        }
        otherwise.coerce(&ty);
        if open.is_empty() {
            return Ok(otherwise);
        }
        Ok(Expr {
            kind: ExprKind::Case {
                branches: open,
                otherwise: Box::new(otherwise),
            },
            ty,
        })
    }

    pub fn field(self, name: &str) -> Result<Expr> {
        let fields = match &self.ty {
            // GeoArrow's points are structs, whose fields SQL may ask for.
            ty if is_geometry(ty) && (same_name(name, "z") || same_name(name, "m")) => {
                return Expr::call(&format!("st_{}", name.to_lowercase()), vec![self]);
            }
            ty if is_geometry(ty) && !same_name(name, "x") && !same_name(name, "y") => {
                return Err(Error::unknown("field", name, ["x", "y", "z", "m"]));
            }
            DataType::Struct(fields) => fields,
            DataType::Null => return Ok(Expr::null()),
            DataType::Map(..) => {
                return Expr::call("array_extract", vec![self, Expr::string(name)]);
            }
            ty => fail!(
                Type,
                "cannot take the field \"{name}\" of {}, which is no struct",
                types::name(ty)
            ),
        };
        let index = fields
            .iter()
            .position(|field| same_name(field.name(), name));
        let index = index.ok_or_else(|| {
            Error::unknown("field", name, fields.iter().map(|field| field.name()))
        })?;
        let ty = fields[index].data_type().clone();
        Ok(Expr {
            kind: ExprKind::Field {
                input: Box::new(self),
                index,
            },
            ty,
        }
        .fold())
    }
}
