//! Internal to OrthoQL: SQL text to typed logical queries.
//!
//! [`split`] cuts a script into statements, [`parse()`] reads one without looking at any table, and
//! [`Parsed::bind`] resolves its names and types.

mod bind;
pub mod catalog;
pub mod description;
pub mod limits;
pub mod logical;
mod parse;
mod readers;
mod script;
pub mod statement;
pub mod template;
pub mod window;

use arrow::datatypes::DataType;
use orthoql_core::zone::Zone;
use orthoql_core::{Error, Result, error};

pub use parse::parse;
pub use parse::tokens::tokenize;
pub use script::{is_complete, split};

/// One statement, parsed but not yet checked against any table.
pub struct Parsed {
    command: parse::syntax::Command,
    parameters: usize,
    parameter_names: Vec<String>,
    extent: parse::syntax::Extent,
}

/// The settings that change what SQL means.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Dialect {
    /// `/` on integers divides as `//` does.
    pub integer_division: bool,
    /// NULLs sort first unless the query says otherwise.
    pub nulls_first: bool,
    /// `//` and `%` give NULL for a divisor of zero.
    pub null_on_division_by_zero: bool,
    /// A column outside `GROUP BY` and the aggregates is that of the group's first row.
    pub ungrouped_columns: bool,
    /// Text and numbers convert as in SQLite, where that never fails.
    pub sqlite_conversions: bool,
    /// Whose clocks read and show instants.
    pub zone: Zone,
}

impl Parsed {
    /// How many values `?` and `$n` ask for.
    pub fn parameter_count(&self) -> usize {
        self.parameters
    }

    /// The names of its `$name` parameters in lower case, in the order of their slots.
    pub fn parameter_names(&self) -> &[String] {
        &self.parameter_names
    }

    pub fn creates_index(&self) -> bool {
        matches!(self.command, parse::syntax::Command::CreateIndex(_))
    }

    /// Resolves names and types. The user's parameters, of the given types, take the first slots.
    pub fn bind(
        &self,
        catalog: &mut dyn catalog::Catalog,
        dialect: Dialect,
        params: &[DataType],
    ) -> Result<statement::Statement> {
        dialect
            .zone
            .while_binding(|| bind::bind(self, catalog, dialect, params))
    }

    /// As [`Self::bind`], for a statement without parameters whose text has this `outline`. If there is a template,
    /// the query has parameters in place of some literals, and the template gives their values.
    pub fn bind_template(
        &self,
        catalog: &mut dyn catalog::Catalog,
        dialect: Dialect,
        outline: &template::Outline,
    ) -> Result<(statement::Statement, Option<template::Template>)> {
        dialect
            .zone
            .while_binding(|| bind::bind_template(self, catalog, dialect, outline))
    }
}

/// The names of all functions that an expression can call.
pub fn function_names() -> impl Iterator<Item = &'static str> {
    let scalars = orthoql_core::expr::Function::names();
    scalars
        .filter(|name| name.starts_with(|c: char| c.is_ascii_alphabetic()))
        .chain(orthoql_core::aggregate::AggregateFunction::names())
        .chain(window::WindowFunction::names())
        .chain(["unnest", "grouping", "grouping_id"])
}

#[cold]
fn unsupported(what: &str) -> Error {
    error!(Unsupported, "{what} is not supported")
}
