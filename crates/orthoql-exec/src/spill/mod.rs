//! Rows that do not fit in memory.
//!
//! An operator holds its input ([`hold()`]): in memory while that is within its share of `memory_limit`, and
//! otherwise as [`SpilledRows`]. It then [`scatter`]s those into parts, by key range or by [`hash`],
//! so that each part can be finished alone by the code that works in memory. A part that is still
//! too large is scattered again. What no scattering can divide, because all its rows have one key,
//! each operator treats in a way of its own.

mod block;
mod hash;
mod hold;
mod rows;
mod scatter;

pub use hash::{HashRouter, KeyColumns, Part, parts_by_hash};
pub use hold::{Held, Holder, Pile, hold, spill_all};
pub use rows::SpilledRows;
pub use scatter::{Outbox, Scatter};
