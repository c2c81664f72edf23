//! Tests of the library as a host program uses it, one module a topic.

mod agreement;
mod any_name;
mod auto_index;
mod changes;
mod damage;
mod datasets;
mod distances;
mod embedding;
mod folders;
mod format;
mod harness;
mod join_agreement;
mod join_work;
mod joins;
mod lake;
mod layers;
mod limits;
mod orders;
mod packing;
mod planner;
mod plans;
mod regions;
#[cfg(feature = "remote")]
mod remote;
mod shapes;
mod shared_plans;
mod spilling;
mod staleness;
mod stored;
mod summaries;
mod uuid;
mod windows;
