//! Syntax trees to typed plans.
//!
//! Take `SELECT city, count(*) FROM t WHERE x > (SELECT 1) GROUP BY city`. [`from`] turns `t` into
//! a scan and a [`scope`] of names. [`expr`] types each expression against that scope. The subquery
//! and the count cannot be part of an expression, so each leaves a column in its place, and waits
//! in the `SELECT`'s [`Frame`] as a [`step`] or an aggregate. [`select`] then stacks the plan's
//! nodes, each step right below the first clause that reads it.

mod as_of;
mod change;
mod copy;
mod definition;
mod expr;
mod files;
mod from;
mod function;
mod grouping;
mod grouping_sets;
mod join;
mod label;
mod lift;
mod named_window;
mod order;
mod query;
mod quoting;
mod sample;
mod scope;
mod select;
mod set_operation;
mod sqlite;
mod statement;
mod step;
mod subquery;
mod summary;
mod types;
mod unnest;
mod window;

use std::collections::BTreeMap;

use arrow::datatypes::DataType;
use orthoql_core::aggregate::AggregateCall;
use orthoql_core::{Error, Expr, Result};
use sqlparser::ast::{self, Spanned};

use crate::catalog::Catalog;
use crate::logical::{ColumnId, ColumnInfo, Plan, Window};
use crate::parse::place;
use crate::parse::syntax::{Command, Extent};
use crate::statement::Statement;
use crate::template::{Outline, Template};
use crate::{Dialect, Parsed, limits};
use lift::Lifting;
use scope::Scope;
use step::{Bindings, Steps};

pub(crate) fn bind(
    parsed: &Parsed,
    catalog: &mut dyn Catalog,
    dialect: Dialect,
    params: &[DataType],
) -> Result<Statement> {
    let mut shared = Shared {
        slots: params.len(),
        labels_columns: matches!(parsed.command, Command::Explain { .. }),
        ..Shared::default()
    };
    bind_with(&mut shared, parsed, catalog, dialect, params)
}

/// As [`Parsed::bind_template`].
pub(crate) fn bind_template(
    parsed: &Parsed,
    catalog: &mut dyn Catalog,
    dialect: Dialect,
    outline: &Outline,
) -> Result<(Statement, Option<Template>)> {
    let mut shared = Shared {
        lifting: (!dialect.sqlite_conversions).then(|| Lifting::new(outline)),
        ..Shared::default()
    };
    let statement = bind_with(&mut shared, parsed, catalog, dialect, &[])?;
    let Some(lifting) = shared.lifting else {
        return Ok((statement, None));
    };
    let template = Template::new(outline, lifting.conversions, lifting.slots, dialect.zone);
    let is_reusable = matches!(&statement, Statement::Query(query) if lift::suits_any_values(&query.plan))
        && shared.slots == lifting.values.len()
        && (template.values(outline)).is_some_and(|values| {
            values
                .iter()
                .eq(lifting.values.iter().map(|bound| &bound.value))
        });
    Ok(match is_reusable {
        true => (statement, Some(template)),
        false if lifting.values.is_empty() => (statement, None),
        false => (bind(parsed, catalog, dialect, &[])?, None),
    })
}

fn bind_with(
    shared: &mut Shared,
    parsed: &Parsed,
    catalog: &mut dyn Catalog,
    dialect: Dialect,
    params: &[DataType],
) -> Result<Statement> {
    shared.admit(parsed.extent);
    let height = parsed.extent.height;
    let (frames, ctes) = (Vec::new(), Vec::new());
    let mut binder = Binder {
        catalog,
        dialect,
        params,
        shared,
        height,
        frames,
        ctes,
    };
    limits::with_stack(height, || binder.statement(&parsed.command))
}

/// Binds one text: the statement's, or that of a view which it uses.
struct Binder<'a> {
    catalog: &'a mut dyn Catalog,
    dialect: Dialect,
    params: &'a [DataType],
    shared: &'a mut Shared,
    /// Of the text's tallest expression.
    height: usize,
    /// From the outermost query to the one being bound.
    frames: Vec<Frame<'a>>,
    ctes: Vec<query::Cte<'a>>,
}

/// What a statement and its views have in common.
#[derive(Default)]
struct Shared {
    columns: Vec<ColumnInfo>,
    slots: usize,
    /// Terms bound so far, and how many of them the length of the text accounts for.
    terms: usize,
    written: usize,
    /// Queries begun and not ended.
    depth: usize,
    /// The views being expanded, and those ever expanded.
    open_views: Vec<String>,
    seen_views: Vec<String>,
    /// Expressions bound so far that call a function such as `random`.
    volatile: usize,
    /// Whether columns get their labels, which only `EXPLAIN` prints.
    labels_columns: bool,
    /// Present if the plan is to serve other literals too.
    lifting: Option<Lifting>,
}

impl Shared {
    fn admit(&mut self, text: Extent) {
        self.written += 4 * text.tokens;
    }
}

/// One `SELECT`, or whatever else gives names to expressions, while it is bound.
#[derive(Default)]
struct Frame<'a> {
    scope: Scope<'a>,
    /// The select list so far.
    items: Vec<Item>,
    /// Those that are constants, by position and as written. A key of `ROLLUP` finds them by their spelling.
    constant_items: Vec<(usize, &'a ast::Expr)>,
    steps: Steps,
    aggregates: Vec<(ColumnId, AggregateCall)>,
    /// Their positions, by the fingerprints of their arguments.
    alike_aggregates: BTreeMap<u64, Vec<usize>>,
    /// The calls of `grouping`, each with its arguments.
    groupings: Vec<(ColumnId, Vec<Expr>)>,
    named_windows: named_window::NamedWindows<'a>,
    windows: Vec<Window>,
    /// Whether a call with `OVER` is being bound.
    is_in_window: bool,
    qualify: Option<Expr>,
    unnested: Vec<unnest::Unnested>,
    /// The clause being bound, if it allows no aggregates.
    clause: Option<&'static str>,
    /// While `HAVING` is bound, the grouped columns. An alias hides any other column.
    having: Option<Vec<ColumnId>>,
    /// The columns of this frame that the subquery being bound reads.
    bindings: Bindings,
}

struct Item {
    expr: Expr,
    name: String,
    is_alias: bool,
}

/// A plan, and the columns that make its result.
struct Bound {
    plan: Plan,
    output: Vec<(ColumnId, String)>,
}

impl<'a> Binder<'a> {
    fn new_column(&mut self, ty: DataType) -> ColumnId {
        self.shared.columns.push(ColumnInfo::computed(ty));
        self.shared.columns.len() - 1
    }

    /// The id of the next new column. All columns of a plan bound from now on are at or above it.
    fn next_column(&self) -> ColumnId {
        self.shared.columns.len()
    }

    fn ty(&self, column: ColumnId) -> &DataType {
        &self.shared.columns[column].ty
    }

    fn column(&self, column: ColumnId) -> Expr {
        Expr::column(column, self.ty(column).clone())
    }

    /// The innermost frame. Expressions are only bound [`Self::within`] one.
    fn frame(&mut self) -> &mut Frame<'a> {
        let innermost = self.frames.len() - 1;
        &mut self.frames[innermost]
    }

    /// Runs `work` in a new frame. An error ends the whole statement, so it leaves the frame be.
    fn within<T>(
        &mut self,
        scope: Scope<'a>,
        clause: Option<&'static str>,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<(T, Frame<'a>)> {
        self.frames.push(Frame {
            scope,
            clause,
            ..Frame::default()
        });
        let result = work(self)?;
        Ok((result, self.frames.pop().unwrap_or_default()))
    }

    fn charge(&mut self, terms: usize) -> Result<()> {
        self.shared.terms = self.shared.terms.saturating_add(terms);
        limits::EXPANSION.check(self.shared.terms.saturating_sub(self.shared.written))
    }
}

/// Points an error at the syntax that caused it. Spans are costly, so only errors work them out.
trait Locate: Sized {
    fn at(self, syntax: &impl Spanned) -> Self;

    fn at_name(self, name: &ast::Ident) -> Self {
        struct Name<'a>(&'a ast::Ident);
        impl Spanned for Name<'_> {
            fn span(&self) -> sqlparser::tokenizer::Span {
                self.0.span
            }
        }
        self.at(&Name(name))
    }
}

impl<T> Locate for Result<T> {
    #[inline]
    fn at(self, syntax: &impl Spanned) -> Self {
        self.map_err(|error| locate(error, syntax))
    }
}

#[cold]
fn locate(error: Error, syntax: &dyn Spanned) -> Error {
    // A limit is about the whole statement, and each level above would ask for the span again.
    if error.span().is_some() || error.kind() == orthoql_core::ErrorKind::Limit {
        return error;
    }
    // The library finds a span by recursion, also along a chain of set operations.
    error.at(place(stacker::grow(64 << 20, || syntax.span())))
}

/// Fails with the name of the first clause that is present.
fn refuse(clauses: &[(bool, &str)]) -> Result<()> {
    match clauses.iter().find(|(present, _)| *present) {
        Some((_, clause)) => Err(crate::unsupported(clause)),
        None => Ok(()),
    }
}
