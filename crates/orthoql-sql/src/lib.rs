//! Internal to OrthoQL: SQL text to typed logical queries, and predicates to boxes.

pub mod boxes;
pub mod catalog;
pub mod logical;
pub mod statement;

use arrow::datatypes::DataType;
use orthoql_core::Result;

/// One statement, parsed but not yet checked against any table.
pub struct Parsed {}

/// The settings that change what SQL means.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Dialect {
    /// `/` on integers divides as `//` does.
    pub integer_division: bool,
    /// NULLs sort first unless the query says otherwise.
    pub nulls_first: bool,
}

/// The statements of a script, without those that hold only blanks and comments.
pub fn split(_script: &str) -> impl Iterator<Item = &str> {
    std::iter::empty()
}

/// Whether `text` ends with a statement's closing semicolon, outside any quote or comment.
pub fn is_complete(_text: &str) -> bool {
    todo!()
}

/// Parses exactly one statement.
pub fn parse(_sql: &str) -> Result<Parsed> {
    todo!()
}

impl Parsed {
    /// How many values `?` and `$n` ask for.
    pub fn parameter_count(&self) -> usize {
        todo!()
    }

    /// Resolves names and types. The user's parameters, of the given types, take the first slots.
    pub fn bind(
        &self,
        _catalog: &mut dyn catalog::Catalog,
        _dialect: Dialect,
        _params: &[DataType],
    ) -> Result<statement::Statement> {
        todo!()
    }
}
