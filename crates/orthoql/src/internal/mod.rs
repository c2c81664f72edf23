//! For OrthoQL's other crates. Nothing here is kept compatible.

mod table_handle;
mod table_scan;
mod trace;

pub use table_handle::TableHandle;
pub use table_scan::{FileVersion, ScanBatches, ScanPlan, TableScan};
pub use trace::{Overlap, Trace, TraceAxis, trace};

/// A control that asks `interrupt` between batches, on whichever thread makes them, whether to cancel.
pub fn interruptible(interrupt: fn() -> bool) -> crate::Control {
    let shared = orthoql_core::context::Control { interrupt: Some(interrupt), ..Default::default() };
    crate::Control { shared: shared.into(), deadline: None }
}

/// An engine error as users see it.
pub fn error(error: orthoql_core::Error) -> crate::Error {
    crate::Error(error)
}
