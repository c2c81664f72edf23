//! A table as one statement sees it. Nothing in a snapshot changes, whatever happens to the table.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use orthoql_core::schema::TableSchema;
use orthoql_core::source::FileSpec;
use orthoql_index::Kind;

use crate::index::{Health, Index, Origin};
use crate::part::Part;
use crate::sample::Samples;

// Threads that share it write to its count of references, so that gets a cache line of its own.
#[repr(align(64))]
pub struct Snapshot {
    name: String,
    schema: Arc<TableSchema>,
    parts: Vec<Arc<dyn Part>>,
    indexes: Vec<Arc<Index>>,
    /// For a table in files, whose indexes are not all searched as they were made: some cannot be
    /// used, and some are combined.
    listings: Option<Vec<Listing>>,
    rows: u64,
    is_remote: bool,
    warnings: Vec<String>,
    warned: AtomicBool,
    pub(crate) samples: Samples,
}

/// What `SHOW INDEXES` says of an index.
#[derive(Clone)]
pub struct Listing {
    pub name: String,
    pub kind: Kind,
    pub keys: Vec<String>,
    pub include: Vec<String>,
    pub origin: Origin,
    pub segments: usize,
    pub bytes: u64,
    /// The share of the table's rows that it serves.
    pub current: f64,
    /// Tells one index from another, whichever glob it is seen through.
    pub health: Arc<Health>,
    /// Unless it was made on this table's own file or folder.
    pub owner: Option<Owner>,
}

/// The files that an index was made on.
#[derive(Clone)]
pub struct Owner {
    pub files: FileSpec,
    /// As SQL names them.
    pub name: String,
}

impl Listing {
    /// `schema` and `rows` are the table's.
    pub(crate) fn of(index: &Index, schema: &TableSchema, rows: u64) -> Listing {
        let names = |columns: &[usize]| {
            columns
                .iter()
                .map(|&column| schema.name(column).to_owned())
                .collect()
        };
        Listing {
            name: index.name().to_owned(),
            kind: index.kind(),
            keys: names(index.keys()),
            include: names(&index.definition().include),
            origin: index.definition().origin,
            segments: index.pieces().len(),
            bytes: index.bytes(),
            current: match rows {
                0 => 1.0,
                _ => index.rows() as f64 / rows as f64,
            },
            health: index.health().clone(),
            owner: None,
        }
    }
}

impl Snapshot {
    pub fn new(
        name: String,
        schema: Arc<TableSchema>,
        parts: Vec<Arc<dyn Part>>,
        indexes: Vec<Arc<Index>>,
    ) -> Self {
        let rows = parts.iter().map(|part| part.rows()).sum();
        Snapshot {
            is_remote: parts.iter().any(|part| part.is_remote()),
            name,
            schema,
            parts,
            indexes,
            listings: None,
            rows,
            warnings: Vec::new(),
            warned: AtomicBool::new(false),
            samples: Samples::default(),
        }
    }

    pub(crate) fn described(self, listings: Vec<Listing>, warnings: Vec<String>) -> Self {
        Snapshot {
            listings: Some(listings),
            warnings,
            ..self
        }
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

    pub fn listings(&self) -> Vec<Listing> {
        let listing = |index: &Arc<Index>| Listing::of(index, &self.schema, self.rows);
        let of_indexes = || self.indexes.iter().map(listing).collect();
        let mut listings = self.listings.clone().unwrap_or_else(of_indexes);
        for damaged in listings
            .iter_mut()
            .filter(|listing| listing.health.is_damaged())
        {
            damaged.current = 0.0;
        }
        listings
    }

    pub fn rows(&self) -> u64 {
        self.rows
    }

    /// Whether any of its files is in a remote store.
    pub fn is_remote(&self) -> bool {
        self.is_remote
    }

    /// What is wrong with the table's files or indexes, for the first caller only.
    pub fn take_warnings(&self) -> &[String] {
        if self.warnings.is_empty() || self.warned.swap(true, Relaxed) {
            &[]
        } else {
            &self.warnings
        }
    }

    /// The table with only `parts`, which are distinct. Each index keeps the pieces that hold rows of
    /// them. A piece's other rows count as gone, so any division of the parts divides every answer.
    pub fn share(&self, parts: &[usize]) -> Snapshot {
        let mut renumbered = vec![None; self.parts().len()];
        parts
            .iter()
            .enumerate()
            .for_each(|(new, &old)| renumbered[old] = Some(new));
        let parts: Vec<_> = parts
            .iter()
            .map(|&part| self.parts()[part].clone())
            .collect();
        let indexes = self
            .indexes()
            .iter()
            .map(|index| Arc::new(index.share(&renumbered, &parts)))
            .collect();
        Snapshot::new(
            self.name().to_owned(),
            self.schema().clone(),
            parts,
            indexes,
        )
    }
}
