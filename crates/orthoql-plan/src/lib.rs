//! Internal to OrthoQL: rewrites, costs and the choice of access path.

pub mod operators;
