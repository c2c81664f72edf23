//! Internal to OrthoQL: runs plans as streams of batches.

pub mod operators;
pub mod parallel;
