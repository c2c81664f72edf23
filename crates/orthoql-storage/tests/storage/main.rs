//! Tests of files, tables and indexes, one module a topic.

mod arrow_files;
mod blocks;
mod copy;
mod csv_layout;
mod csv_types;
mod json_files;
