//! Tests of datasets, scans and stored indexes, one module a topic.

mod datasets;
mod file_changes;
mod index_writes;
mod parquet_damage;
mod parquet_fetching;
mod parquet_pruning;
mod parquet_reading;
mod parquet_samples;
mod parquet_types;
