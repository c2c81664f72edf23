//! Tests of what the results of queries cannot show. The meaning of SQL is tested in `sql-tests/`.

mod catalog;
mod limits;
mod names;
mod scripts;
mod templates;
mod tokens;
