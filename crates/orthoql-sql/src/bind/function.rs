//! Calls of functions and aggregates, and the forms of SQL that are calls by another spelling.

use arrow::compute::SortOptions;
use arrow::datatypes::{DataType, IntervalUnit};
use orthoql_core::aggregate::{AggregateCall, AggregateFunction};
use orthoql_core::{Error, ErrorKind, Expr, ExprKind, Result, fail};
use sqlparser::ast::{
    self, AccessExpr, DateTimeField, DuplicateTreatment, Expr as Syntax, FunctionArg,
    FunctionArgExpr, FunctionArgumentClause, FunctionArguments, Subscript, TrimWhereField,
};

use super::expr::negate;
use super::{Binder, Frame, Locate};
use crate::logical::SortKey;
use crate::parse::syntax::interval_unit;
use crate::parse::window::Over;
use crate::unsupported;
use crate::window::WindowFunction;

/// The parts of a call that our parser fills in. It refuses the others.
pub(super) struct Call<'a> {
    pub name: &'a ast::Ident,
    pub args: &'a [FunctionArg],
    pub distinct: bool,
    pub order: &'a [ast::OrderByExpr],
    pub filter: Option<&'a Syntax>,
    pub nulls: Option<ast::NullTreatment>,
    pub over: Option<Over<'a>>,
}

impl<'a> Call<'a> {
    pub fn of(function: &'a ast::Function) -> Option<Self> {
        let (FunctionArguments::List(list), [name]) = (&function.args, &function.name.0[..]) else {
            return None;
        };
        Some(Call {
            name: name.as_ident()?,
            args: &list.args,
            distinct: list.duplicate_treatment == Some(DuplicateTreatment::Distinct),
            order: if let [FunctionArgumentClause::OrderBy(order)] = &list.clauses[..] {
                order
            } else {
                &[]
            },
            filter: function.filter.as_deref(),
            nulls: function.null_treatment,
            over: Over::of_call(function),
        })
    }

    /// Whether it is a call of `name` without `OVER`.
    pub fn is(&self, name: &str) -> bool {
        self.over.is_none() && self.nulls.is_none() && self.name.value.eq_ignore_ascii_case(name)
    }

    pub fn aggregate(&self) -> Option<AggregateFunction> {
        let counted = self.counts_rows().then_some(AggregateFunction::Count);
        counted.or_else(|| AggregateFunction::from_name(&self.name.value))
    }

    /// The arguments, if they are expressions without names and the call has no clauses.
    pub fn plain_arguments(&self) -> Option<Vec<&'a Syntax>> {
        if self.distinct || self.filter.is_some() || !self.order.is_empty() {
            return None;
        }
        let plain = |arg: &'a FunctionArg| match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => Some(expr),
            _ => None,
        };
        self.args.iter().map(plain).collect()
    }

    pub fn counts_rows(&self) -> bool {
        matches!(
            self.args,
            [] | [FunctionArg::Unnamed(FunctionArgExpr::Wildcard)]
        ) && ["count", "count_star"]
            .iter()
            .any(|count| self.name.value.eq_ignore_ascii_case(count))
    }
}

impl<'a> Binder<'a> {
    pub(super) fn function(&mut self, function: &'a ast::Function) -> Result<Expr> {
        let call = Call::of(function).ok_or_else(|| unsupported("this form of call"))?;
        if let Some(over) = call.over {
            return self.window_call(&call, over);
        }
        let name = call.name.value.to_ascii_lowercase();
        if WindowFunction::from_name(&name).is_some() {
            fail!(Type, "{name} is a window function, and needs OVER (...)");
        }
        if call.nulls.is_some() {
            return Err(super::window::takes_no_null_treatment(&name));
        }
        if let Some(aggregate) = call.aggregate() {
            // Equal arguments and equal filters of aggregates are computed once.
            return self.lifting_if(false, |binder| binder.aggregate(aggregate, &call));
        }
        let mut args = match name.as_str() {
            "unnest" | "unlist" => return self.unnest(&call),
            "grouping" | "grouping_id" => return self.grouping(&call),
            "rollup" | "cube" => return Err(outside_group_by(&name.to_uppercase())),
            "columns" => return Err(unsupported("COLUMNS")),
            "struct_pack" => self.named_arguments(call.args)?,
            _ => self.arguments(call.args)?,
        };
        match name.as_str() {
            "row" => return row(args),
            "date" if args.len() == 1 => return args.remove(0).cast(&DataType::Date32),
            _ => {}
        }
        let expr = self.call(&name, args).or_else(|error| match error.kind() {
            ErrorKind::Name if error.message().starts_with("unknown function") => {
                Err(Error::unknown_function(&name, crate::function_names())).at_name(call.name)
            }
            _ => Err(error),
        })?;
        if call.distinct || call.filter.is_some() || !call.order.is_empty() {
            fail!(
                Type,
                "DISTINCT, FILTER and ORDER BY are for aggregates, and {name} is not one"
            );
        }
        Ok(expr)
    }

    pub(super) fn arguments(&mut self, args: &'a [FunctionArg]) -> Result<Vec<Expr>> {
        let bind = |arg: &'a FunctionArg| match arg {
            FunctionArg::Unnamed(FunctionArgExpr::Expr(expr)) => self.expr(expr),
            FunctionArg::Unnamed(_) => fail!(Type, "only count takes * as its argument"),
            _ => Err(unsupported("a named argument of this function")).at(arg),
        };
        args.iter().map(bind).collect()
    }

    /// Names and values by turns, as `struct_pack` takes them.
    fn named_arguments(&mut self, args: &'a [FunctionArg]) -> Result<Vec<Expr>> {
        let mut bound = Vec::new();
        for arg in args {
            let (name, value) = match arg {
                FunctionArg::Named {
                    name,
                    arg: FunctionArgExpr::Expr(value),
                    ..
                } => (name, value),
                FunctionArg::Unnamed(FunctionArgExpr::Expr(value @ Syntax::Identifier(name))) => {
                    (name, value)
                }
                _ => fail!(
                    Type,
                    "struct_pack needs a name for each field: struct_pack(a := 1)"
                ),
            };
            bound.extend([Expr::string(&name.value), self.expr(value)?]);
        }
        Ok(bound)
    }

    /// A function that SQL calls without parentheses.
    pub(super) fn niladic(&self, name: &str) -> Option<Result<Expr>> {
        let call = |name| Expr::call(name, Vec::new());
        let local = |ty: ast::DataType| call("now")?.cast(&super::types::data_type(&ty)?);
        Some(match name.to_ascii_lowercase().as_str() {
            "current_date" => call("current_date"),
            "current_timestamp" => call("now"),
            "localtimestamp" => local(ast::DataType::Datetime(None)),
            "localtime" | "current_time" => {
                local(ast::DataType::Time(None, ast::TimezoneInfo::None))
            }
            _ => return None,
        })
    }

    fn aggregate(&mut self, function: AggregateFunction, call: &Call<'a>) -> Result<Expr> {
        if let Some(clause) = self.frame().clause.replace("an aggregate") {
            fail!(Type, "{clause} cannot hold an aggregate");
        }
        let having = self.frame().having.take();
        let (call, order) = self.aggregate_call(function, call)?;
        let keys = order.iter().map(|key| &key.expr);
        self.check_arguments(call.args.iter().chain(&call.filter).chain(keys))?;
        (self.frame().clause, self.frame().having) = (None, having);

        let call = ordered(call, &order);
        let fingerprint = call
            .args
            .iter()
            .chain(&call.filter)
            .fold(0, |all: u64, arg| all.rotate_left(1) ^ arg.fingerprint());
        let Frame {
            aggregates,
            alike_aggregates,
            ..
        } = self.frame();
        let alike = alike_aggregates.entry(fingerprint).or_default();
        let known = alike
            .iter()
            .map(|&at| &aggregates[at])
            .find(|(_, known)| *known == call)
            .map(|(column, _)| *column);
        alike.extend(known.is_none().then_some(aggregates.len()));
        let column = known.unwrap_or_else(|| {
            let column = self.new_column(call.ty.clone());
            self.frame().aggregates.push((column, call));
            column
        });
        crate::limits::COLUMNS.check(self.frame().aggregates.len())?;
        Ok(self.column(column))
    }

    /// The call, and the `ORDER BY` among its arguments if that can change its result.
    pub(super) fn aggregate_call(
        &mut self,
        function: AggregateFunction,
        call: &Call<'a>,
    ) -> Result<(AggregateCall, Vec<SortKey>)> {
        let args = if call.counts_rows() {
            Vec::new()
        } else {
            let args = self.arguments(call.args)?;
            self.converted_arguments(&call.name.value.to_ascii_lowercase(), args)?
        };
        let filter = call
            .filter
            .map(|filter| self.condition(filter))
            .transpose()?;
        let mut order = self.sort_keys(call.order)?;
        if !function.depends_on_order() {
            order.clear();
        }
        let call = AggregateCall::new(function, args, call.distinct, filter)?;
        Ok((call, order))
    }

    fn check_arguments<'e>(&mut self, exprs: impl Iterator<Item = &'e Expr>) -> Result<()> {
        let (mut own, mut outer) = (false, false);
        for expr in exprs {
            self.measured(expr)?;
            self.without_aggregates(expr, "an aggregate")?;
            self.without_unnest(expr, "an aggregate")?;
            expr.walk(&mut |part| match part.kind {
                ExprKind::Column(_) => own = true,
                ExprKind::Param { slot, .. } => outer |= slot >= self.params.len(),
                _ => {}
            });
        }
        // SQL makes it an aggregate of the outer query.
        if outer && !own {
            Err(unsupported("an aggregate of only an outer query's columns"))
        } else {
            Ok(())
        }
    }

    /// Catches an aggregate, `grouping` or a window function that came in through an alias.
    pub(super) fn without_aggregates(&mut self, expr: &Expr, clause: &str) -> Result<()> {
        let Frame {
            aggregates,
            groupings,
            steps,
            ..
        } = self.frame();
        if !aggregates.is_empty() || !groupings.is_empty() {
            for column in steps.read_by([expr]) {
                if aggregates
                    .binary_search_by_key(&column, |(id, _)| *id)
                    .is_ok()
                {
                    fail!(Type, "{clause} cannot hold an aggregate");
                }
                if groupings
                    .binary_search_by_key(&column, |(id, _)| *id)
                    .is_ok()
                {
                    fail!(Type, "{clause} cannot hold grouping()");
                }
            }
        }
        self.without_windows(expr, clause)
    }

    pub(super) fn call_in_disguise(&mut self, syntax: &'a Syntax) -> Result<Expr> {
        let mut call = |name, required: &[&'a Syntax], optional: Option<&'a Syntax>| {
            Expr::call(name, self.exprs(required.iter().copied().chain(optional))?)
        };
        match syntax {
            Syntax::Like {
                negated,
                any: _,
                expr,
                pattern,
                escape_char,
            } => negate(
                call("like", &[expr, pattern], escape_char.as_deref())?,
                *negated,
            ),
            Syntax::ILike {
                negated,
                any: _,
                expr,
                pattern,
                escape_char,
            } => negate(
                call("ilike", &[expr, pattern], escape_char.as_deref())?,
                *negated,
            ),
            Syntax::SimilarTo {
                negated,
                expr,
                pattern,
                escape_char: _,
            } => negate(call("regexp_full_match", &[expr, pattern], None)?, *negated),
            Syntax::AtTimeZone {
                timestamp,
                time_zone,
            } => call("timezone", &[time_zone, timestamp], None),
            Syntax::Position { expr, r#in } => call("strpos", &[r#in, expr], None),
            Syntax::Substring {
                expr,
                substring_from,
                substring_for,
                special: _,
                shorthand: _,
            } => match (substring_from, substring_for) {
                (None, Some(length)) => Expr::call(
                    "substring",
                    vec![self.expr(expr)?, Expr::number("1")?, self.expr(length)?],
                ),
                (None, None) => call("substring", &[expr], None),
                (Some(start), length) => call("substring", &[expr, start], length.as_deref()),
            },
            Syntax::Trim {
                trim_where,
                trim_what,
                expr,
                trim_characters,
            } => {
                let listed = trim_characters.iter().flatten();
                let args = self.exprs(
                    [&**expr]
                        .into_iter()
                        .chain(trim_what.as_deref())
                        .chain(listed),
                )?;
                Expr::call(trim_function(*trim_where), args)
            }
            Syntax::Extract {
                field,
                syntax: _,
                expr,
            } => Expr::call(
                "date_part",
                vec![
                    Expr::string(&date_part(field).to_lowercase()),
                    self.expr(expr)?,
                ],
            ),
            Syntax::Interval(interval) => self.interval(interval),
            Syntax::Array(array) => Expr::call("list_value", self.exprs(&array.elem)?),
            Syntax::Tuple(items) if items.is_empty() => {
                fail!(
                    Syntax,
                    "syntax error: expected an expression between ( and )"
                )
            }
            Syntax::Tuple(items) => row(self.exprs(items)?),
            Syntax::Dictionary(fields) => {
                let mut args = Vec::new();
                for field in fields {
                    args.extend([Expr::string(&field.key.value), self.expr(&field.value)?]);
                }
                Expr::call("struct_pack", args)
            }
            Syntax::CompoundFieldAccess { root, access_chain } => access_chain
                .iter()
                .try_fold(self.expr(root)?, |input, access| self.access(input, access)),
            Syntax::GroupingSets(_) => Err(outside_group_by("GROUPING SETS")),
            _ => Err(unsupported("this kind of expression")),
        }
    }

    fn interval(&mut self, interval: &'a ast::Interval) -> Result<Expr> {
        let value = self.expr(&interval.value)?;
        let unit = interval
            .leading_field
            .as_ref()
            .and_then(|unit| interval_unit(&date_part(unit)));
        match unit {
            None if value.ty.is_numeric() => {
                Expr::call("to_seconds", vec![value.cast(&DataType::Float64)?])
            }
            None => value.cast(&DataType::Interval(IntervalUnit::MonthDayNano)),
            Some(function) => match interval_argument(function) {
                DataType::Float64 => Expr::call(function, vec![value.cast(&DataType::Float64)?]),
                whole if value.ty.is_integer() => Expr::call(function, vec![value.cast(&whole)?]),
                whole => {
                    let truncated = Expr::call("trunc", vec![value.cast(&DataType::Float64)?])?;
                    Expr::call(function, vec![truncated.cast(&whole)?])
                }
            },
        }
    }

    fn access(&mut self, input: Expr, access: &'a AccessExpr) -> Result<Expr> {
        match access {
            AccessExpr::Dot(Syntax::Identifier(field)) => input.field(&field.value).at_name(field),
            AccessExpr::Subscript(Subscript::Index { index }) => {
                let index = self.expr(index)?;
                match (&input.ty, &index.kind) {
                    (
                        DataType::Struct(_),
                        ExprKind::Literal {
                            value: orthoql_core::Value::Text(field),
                            ..
                        },
                    ) => input.field(field),
                    _ => Expr::call("array_extract", vec![input, index]),
                }
            }
            AccessExpr::Subscript(Subscript::Slice {
                lower_bound,
                upper_bound,
                stride: None,
            }) => {
                let mut end = |end: &'a Option<Syntax>, open| match end {
                    Some(end) => self.expr(end),
                    None => Expr::number(open),
                };
                Expr::call(
                    "array_slice",
                    vec![input, end(lower_bound, "1")?, end(upper_bound, "-1")?],
                )
            }
            _ => Err(unsupported("this kind of subscript")),
        }
    }
}

/// `call` with an `ORDER BY` of its own.
pub(super) fn ordered(call: AggregateCall, order: &[SortKey]) -> AggregateCall {
    let options = |key: &SortKey| SortOptions::new(key.descending, key.nulls_first);
    call.ordered_by(order.iter().map(|key| (key.expr.clone(), options(key))))
}

fn outside_group_by(what: &str) -> Error {
    orthoql_core::error!(
        Syntax,
        "{what} can only be a whole key of GROUP BY, or a member of GROUPING SETS"
    )
}

/// `(a, b)`: a struct whose fields are named by position, so that any two rows of a length compare.
pub(super) fn row(fields: Vec<Expr>) -> Result<Expr> {
    let named = fields
        .into_iter()
        .zip(1..)
        .flat_map(|(field, n)| [Expr::string(&format!("v{n}")), field]);
    Expr::call("struct_pack", named.collect())
}

pub(super) fn trim_function(side: Option<TrimWhereField>) -> &'static str {
    match side {
        Some(TrimWhereField::Leading) => "ltrim",
        Some(TrimWhereField::Trailing) => "rtrim",
        Some(TrimWhereField::Both) | None => "trim",
    }
}

pub(super) fn date_part(field: &DateTimeField) -> String {
    match field {
        DateTimeField::Custom(name) => name.value.clone(),
        keyword => keyword.to_string(),
    }
}

/// The type of count that `to_days` or one of its kin takes.
pub(super) fn interval_argument(function: &str) -> DataType {
    match function {
        "to_seconds" | "to_milliseconds" => DataType::Float64,
        "to_hours" | "to_minutes" | "to_microseconds" => DataType::Int64,
        _ => DataType::Int32,
    }
}
