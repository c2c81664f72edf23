//! Queries that differ only in their literals, which can share one plan.
//!
//! Take `SELECT * FROM t WHERE x > 3 LIMIT 5`. Its [`Outline`] is that text without the `3` and the `5`. While it is
//! bound, the `3` becomes a parameter, and a [`Template`] records how the parameter's value came from the text. For
//! another query of that outline, the template converts the new literal by the binder's own rules. It gives up if that
//! yields another type, or if a literal that stayed in the plan, as the `5` did, is written differently.

use std::borrow::Cow;
use std::ops::Range;

use arrow::datatypes::DataType;
use orthoql_core::expr::Purpose;
use orthoql_core::zone::Zone;
use orthoql_core::{Expr, ExprKind, Value};
use smallvec::SmallVec;
use sqlparser::tokenizer::Location;

use crate::parse::scanner::{Piece, scan};
use crate::parse::tokens::after;

/// A longer query is seldom a quick one, and its many literals are better left to the planner.
const MOST_BYTES: usize = 2048;
const MOST_LITERALS: usize = 32;

/// These stand for a literal in a pattern. No text holds them, since it is UTF-8.
const NUMBER: u8 = 0xff;
const STRING: u8 = 0xfe;

/// A query's text, taken apart into its numbers and strings, and the rest.
pub struct Outline<'a> {
    sql: &'a str,
    pattern: SmallVec<[u8; 256]>,
    literals: SmallVec<[Range<usize>; 8]>,
}

impl<'a> Outline<'a> {
    /// `None` if the statement is plainly not one whose plan can be shared.
    pub fn of(sql: &'a str) -> Option<Outline<'a>> {
        if sql.len() > MOST_BYTES {
            return None;
        }
        let (mut pattern, mut literals) = (SmallVec::new(), SmallVec::new());
        let (mut at, mut copied, mut has_begun, mut has_select) = (0, 0, false, false);
        while at < sql.len() {
            let (piece, end) = scan(sql, at);
            match piece {
                Piece::Word => {
                    let is = |word: &str| sql[at..end].eq_ignore_ascii_case(word);
                    let is_query = has_begun || is("select") || is("from");
                    if !is_query || is("join") || (has_select && is("select")) {
                        return None;
                    }
                    has_begun = true;
                    has_select |= is("select");
                }
                Piece::Number | Piece::Text => {
                    pattern.extend_from_slice(&sql.as_bytes()[copied..at]);
                    pattern.push(if piece == Piece::Number {
                        NUMBER
                    } else {
                        STRING
                    });
                    literals.push(at..end);
                    copied = end;
                }
                Piece::Parameter => return None,
                _ => {}
            }
            at = end;
        }
        pattern.extend_from_slice(&sql.as_bytes()[copied..]);
        (has_begun && literals.len() <= MOST_LITERALS).then_some(Outline {
            sql,
            pattern,
            literals,
        })
    }

    /// The same for all queries that differ only in their literals.
    pub fn pattern(&self) -> &[u8] {
        &self.pattern
    }

    /// As written, with any quotes.
    fn literal(&self, number: usize) -> &'a str {
        &self.sql[self.literals[number].clone()]
    }

    /// Where each literal starts, as the parser counts.
    pub(crate) fn locations(&self) -> Vec<Location> {
        let (mut location, mut counted) = (Location::new(1, 1), 0);
        let locate = |literal: &Range<usize>| {
            location = after(location, &self.sql[counted..literal.start]);
            counted = literal.start;
            location
        };
        self.literals.iter().map(locate).collect()
    }
}

/// Gives the values of a plan's parameters for any query of one [`Outline`] that the plan suits.
pub struct Template {
    /// The literals that stayed in the plan, by number, each as it was written.
    kept: Vec<(usize, Box<str>)>,
    conversions: Vec<Conversion>,
    /// For each value that the conversions give, the parameter that it fills. Values that share one must be equal.
    slots: Vec<usize>,
    zone: Zone,
}

/// Operands that the binder brought to one type.
pub(crate) struct Conversion {
    pub operands: Vec<Operand>,
    /// `None` for coordinates, which become `DOUBLE` whatever type they meet in.
    pub purpose: Option<Purpose>,
    pub ty: DataType,
}

pub(crate) enum Operand {
    /// It fills a parameter.
    Written(Written),
    /// An expression that has the same say in the type as the one in the plan.
    Other(Expr),
}

/// A literal, with the sign or the cast that is written around it.
pub(crate) struct Written {
    pub literal: usize,
    pub is_negative: bool,
    pub cast: Option<DataType>,
}

impl Template {
    pub(crate) fn new(
        outline: &Outline,
        conversions: Vec<Conversion>,
        slots: Vec<usize>,
        zone: Zone,
    ) -> Template {
        let operands = conversions
            .iter()
            .flat_map(|conversion| &conversion.operands);
        let is_kept = |number: &usize| {
            !operands.clone().any(|operand| {
                matches!(operand, Operand::Written(written) if written.literal == *number)
            })
        };
        let kept = (0..outline.literals.len()).filter(is_kept);
        Template {
            kept: kept
                .map(|number| (number, outline.literal(number).into()))
                .collect(),
            conversions,
            slots,
            zone,
        }
    }

    /// `None` if the query needs a plan of its own. `outline` must have the pattern of the template's query.
    pub fn values(&self, outline: &Outline) -> Option<SmallVec<[Value; 8]>> {
        if (self.kept.iter()).any(|(number, text)| outline.literal(*number) != &**text) {
            return None;
        }
        let mut converted = SmallVec::new();
        self.zone.while_binding(|| {
            (self.conversions.iter())
                .try_for_each(|conversion| conversion.apply(outline, &mut converted))
        })?;
        let mut values = SmallVec::new();
        for (value, &slot) in converted.into_iter().zip(&self.slots) {
            match values.get(slot) {
                Some(earlier) if *earlier == value => {}
                Some(_) => return None,
                None => values.push(value),
            }
        }
        Some(values)
    }
}

impl Conversion {
    fn apply(&self, outline: &Outline, values: &mut SmallVec<[Value; 8]>) -> Option<()> {
        let mut exprs = SmallVec::<[Expr; 4]>::new();
        for operand in &self.operands {
            exprs.push(match operand {
                Operand::Written(written) => written.bind(outline)?,
                Operand::Other(expr) => expr.clone(),
            });
        }
        let ty = Expr::common_type(&exprs, self.purpose.unwrap_or(Purpose::Values)).ok()?;
        if self.purpose.is_some() && ty != self.ty {
            return None;
        }
        for (expr, operand) in exprs.iter_mut().zip(&self.operands) {
            if let Operand::Written(_) = operand {
                expr.coerce(&ty);
                expr.coerce(&self.ty);
                // A conversion that fails is left as a cast, whose error must come when and if it would have.
                match std::mem::replace(&mut expr.kind, ExprKind::Column(0)) {
                    ExprKind::Literal { value, .. } if !value.is_null() => values.push(value),
                    _ => return None,
                }
            }
        }
        Some(())
    }
}

impl Written {
    fn bind(&self, outline: &Outline) -> Option<Expr> {
        let text = outline.literal(self.literal);
        let expr = match text
            .strip_prefix('\'')
            .and_then(|rest| rest.strip_suffix('\''))
        {
            Some(inside) if inside.contains('\'') => Expr::string(&inside.replace("''", "'")),
            Some(inside) => Expr::string(inside),
            None => {
                let signed = match self.is_negative {
                    true => Cow::Owned(["-", text].concat()),
                    false => Cow::Borrowed(text),
                };
                Expr::number(&signed).ok()?
            }
        };
        match &self.cast {
            Some(ty) => expr
                .cast(ty)
                .ok()
                .filter(|cast| cast.as_literal().is_some()),
            None => Some(expr),
        }
    }
}
