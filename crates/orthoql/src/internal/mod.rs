//! For OrthoQL's other crates. Nothing here is kept compatible.

mod trace;

pub use trace::{Overlap, Trace, TraceAxis, trace};
