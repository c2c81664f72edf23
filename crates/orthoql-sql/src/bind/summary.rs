//! `SUMMARIZE`, and `DESCRIBE` as a subquery: a row for each column of a query.

use arrow::datatypes::DataType;
use orthoql_core::aggregate::AggregateCall;
use orthoql_core::aggregate::AggregateFunction::{self, *};
use orthoql_core::{Expr, Result, Value, fail, types};
use sqlparser::ast::{self, Expr as Syntax, SelectFlavor, SetExpr};

use super::{Binder, Bound};
use crate::description;
use crate::logical::{ApplyKind, ColumnId, Plan};
use crate::parse::first_look::SUMMARY;

const PERCENTAGE: DataType = DataType::Decimal128(9, 2);

const SUMMARY_COLUMNS: [(&str, DataType); 12] = [
    ("column_name", DataType::Utf8),
    ("column_type", DataType::Utf8),
    ("min", DataType::Utf8),
    ("max", DataType::Utf8),
    ("approx_unique", DataType::Int64),
    ("avg", DataType::Utf8),
    ("std", DataType::Utf8),
    ("q25", DataType::Utf8),
    ("q50", DataType::Utf8),
    ("q75", DataType::Utf8),
    ("count", DataType::Int64),
    ("null_percentage", PERCENTAGE),
];

/// The aggregates of a summary, and the parameters by which its rows read their results.
#[derive(Default)]
struct Measures {
    aggregates: Vec<(ColumnId, AggregateCall)>,
    bindings: Vec<(usize, ColumnId)>,
}

impl<'a> Binder<'a> {
    /// The rows of one of the functions that `parse/first_look.rs` writes.
    pub(super) fn summary(&mut self, function: &str, argument: &'a Syntax) -> Result<Bound> {
        let Syntax::Subquery(query) = argument else {
            fail!(
                Syntax,
                "syntax error: {} needs a table or a query",
                function.to_uppercase()
            )
        };
        let rows = self.query(query)?;
        self.charge(rows.output.len() * SUMMARY_COLUMNS.len())?;
        if function == SUMMARY {
            return self.summarize(rows);
        }
        let table = match whole_table(query) {
            Some(factor) => self.described_table(factor)?,
            None => None,
        };
        let definition = table.and_then(|table| self.catalog.definition(&table));
        let row = |(at, (column, name)): (usize, &(ColumnId, String))| {
            let texts = description::row(at, name, self.ty(*column), definition.as_deref());
            texts.map(|each| text(each.as_deref())).into()
        };
        let rows = rows.output.iter().enumerate().map(row).collect();
        Ok(self.constant_table(
            &description::COLUMNS.map(|name| (name, DataType::Utf8)),
            rows,
        ))
    }

    fn constant_table(&mut self, columns: &[(&str, DataType)], rows: Vec<Vec<Expr>>) -> Bound {
        let define =
            |(name, ty): &(&str, DataType)| (self.new_column(ty.clone()), (*name).to_owned());
        let output: Vec<_> = columns.iter().map(define).collect();
        let columns = output.iter().map(|(column, _)| *column).collect();
        let plan = Plan::Values { columns, rows };
        Bound { plan, output }
    }

    /// One pass computes every measure of every column. Its one row is then laid out as a table.
    fn summarize(&mut self, input: Bound) -> Result<Bound> {
        let mut measures = Measures::default();
        let count = self.measure(&mut measures, Count, Vec::new())?;
        let mut rows = Vec::new();
        for (column, name) in &input.output {
            rows.push(self.summary_row(&mut measures, self.column(*column), name, &count)?);
        }
        let Bound { plan, output } = self.constant_table(&SUMMARY_COLUMNS, rows);
        let measured = Plan::Aggregate {
            input: Box::new(input.plan),
            groups: Vec::new(),
            aggregates: measures.aggregates,
        };
        let plan = measured.apply(plan, measures.bindings, ApplyKind::Lateral { left: false });
        Ok(Bound { plan, output })
    }

    fn summary_row(
        &mut self,
        measures: &mut Measures,
        column: Expr,
        name: &str,
        count: &Expr,
    ) -> Result<Vec<Expr>> {
        let ty = column.ty.clone();
        let is_time = matches!(
            ty,
            DataType::Date32 | DataType::Timestamp(..) | DataType::Time64(_)
        );
        let mut measure = |function, args| self.measure(measures, function, args);
        let mut row = vec![text(Some(name)), text(Some(&types::name(&ty)))];
        for function in [Min, Max, ApproxCountDistinct] {
            row.push(measure(function, vec![column.clone()])?);
        }
        row.push(match ty {
            DataType::Date32 => measure(Avg, vec![column.clone().try_cast(&types::TIMESTAMP)?])?,
            _ if ty.is_numeric() || is_time => measure(Avg, vec![column.clone()])?,
            _ => Expr::null(),
        });
        row.push(match ty.is_numeric() {
            true => measure(StddevSamp, vec![column.clone()])?,
            false => Expr::null(),
        });
        if ty.is_numeric() || is_time {
            let fractions = [0.25, 0.5, 0.75].map(double).into();
            let fractions = Expr::call("list_value", fractions)?;
            let quartiles = measure(ApproxQuantile, vec![column.clone(), fractions])?;
            for position in 1..=3 {
                let position = Expr::literal(Value::Int(position), DataType::Int64);
                row.push(Expr::call(
                    "array_extract",
                    vec![quartiles.clone(), position],
                )?);
            }
        } else {
            row.extend([Expr::null(), Expr::null(), Expr::null()]);
        }
        // In DuckDB's order of steps, which decides how a half is rounded.
        let rows = Expr::call("nullif", vec![count.clone(), Expr::number("0")?])?;
        let values = measure(Count, vec![column])?.cast(&DataType::Float64)?;
        let share = Expr::call("-", vec![double(1.0), Expr::call("/", vec![values, rows])?])?;
        row.extend([count.clone(), Expr::call("*", vec![share, double(100.0)])?]);
        let typed = row.into_iter().zip(&SUMMARY_COLUMNS);
        typed.map(|(value, (_, ty))| value.cast(ty)).collect()
    }

    /// Adds an aggregate, and returns its result as the summary's rows see it.
    fn measure(
        &mut self,
        measures: &mut Measures,
        function: AggregateFunction,
        args: Vec<Expr>,
    ) -> Result<Expr> {
        let call = AggregateCall::new(function, args, false, None)?;
        let (column, slot) = (self.new_column(call.ty.clone()), self.shared.slots);
        self.shared.slots += 1;
        let result = Expr::param(slot, call.ty.clone(), false);
        measures.aggregates.push((column, call));
        measures.bindings.push((slot, column));
        Ok(result)
    }
}

fn text(text: Option<&str>) -> Expr {
    Expr::literal(
        text.map_or(Value::Null, |text| Value::Text(text.into())),
        DataType::Utf8,
    )
}

fn double(number: f64) -> Expr {
    Expr::literal(Value::Float(number), DataType::Float64)
}

/// The table of a query that is no more than `FROM table`.
fn whole_table(query: &ast::Query) -> Option<&ast::TableFactor> {
    let (SetExpr::Select(select), None) = (&*query.body, &query.with) else {
        return None;
    };
    match &select.from[..] {
        [only] if select.flavor == SelectFlavor::FromFirstNoSelect && only.joins.is_empty() => {
            Some(&only.relation)
        }
        _ => None,
    }
}
