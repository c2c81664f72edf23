//! DataFusion's queries through the provider, beside the same queries through its own Parquet reader.

mod dataset;
mod floats;
mod plans;
mod predicates;
mod tables;
