//! Tests of files, tables and indexes, one module a topic.

mod arrow_files;
mod blocks;
mod copy;
mod csv_layout;
mod csv_types;
mod datasets;
mod file_changes;
mod index_writes;
mod json_files;
mod parquet_damage;
mod parquet_pruning;
mod parquet_reading;
mod parquet_samples;
