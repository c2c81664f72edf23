//! Internal to OrthoQL: regions, trees and search. It knows no SQL, tables or files.

mod kind;
pub mod metric;

pub use kind::Kind;
