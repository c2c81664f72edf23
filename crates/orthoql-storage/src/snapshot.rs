//! A table as one statement sees it. Nothing in a snapshot changes, whatever happens to the table.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use orthoql_core::schema::TableSchema;

use crate::index::Index;
use crate::part::Part;

pub struct Snapshot {
    name: String,
    schema: Arc<TableSchema>,
    parts: Vec<Arc<dyn Part>>,
    indexes: Vec<Arc<Index>>,
    rows: u64,
    warnings: Vec<String>,
    warned: AtomicBool,
}

impl Snapshot {
    pub fn new(name: String, schema: Arc<TableSchema>, parts: Vec<Arc<dyn Part>>, indexes: Vec<Arc<Index>>) -> Self {
        let rows = parts.iter().map(|part| part.rows()).sum();
        Snapshot { name, schema, parts, indexes, rows, warnings: Vec::new(), warned: AtomicBool::new(false) }
    }

    pub(crate) fn with_warnings(self, warnings: Vec<String>) -> Self {
        Snapshot { warnings, ..self }
    }

    /// The table as SQL names it.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn schema(&self) -> &Arc<TableSchema> {
        &self.schema
    }

    pub fn parts(&self) -> &[Arc<dyn Part>] {
        &self.parts
    }

    pub fn indexes(&self) -> &[Arc<Index>] {
        &self.indexes
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// What is wrong with the table's indexes, for the first caller only.
    pub fn take_warnings(&self) -> &[String] {
        if self.warnings.is_empty() || self.warned.swap(true, Relaxed) { &[] } else { &self.warnings }
    }
}
