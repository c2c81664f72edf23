//! Internal
