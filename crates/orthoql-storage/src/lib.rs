//! Internal to OrthoQL: tables, their indexes and the files that hold both.

pub mod formats;
pub mod part;
