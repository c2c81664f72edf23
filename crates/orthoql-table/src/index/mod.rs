//! An index as a query sees it: immutable segments, and where their rows are in the table now.

mod combine;
mod gather;
mod geometry;
mod gone;
mod remote;
mod search;
mod share;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use arrow::buffer::BooleanBuffer;
use arrow::datatypes::DataType;
use orthoql_core::context::{Run, format_bytes};
use orthoql_core::schema::TableSchema;
use orthoql_core::{Context, Error, Result, error, fail, key};
use orthoql_index::{Damaged, Kind};
use orthoql_segment::{Layout, Segment, Summaries};
pub use orthoql_segment::{Needs, tree_size};

use crate::part::Part;
pub use gone::GoneRows;
pub use remote::RemoteSearch;
pub use search::PieceKeys;

/// What `CREATE INDEX` asks for. Columns are those of the table's schema.
#[derive(Clone, Debug, PartialEq)]
pub struct Definition {
    pub name: String,
    pub kind: Kind,
    pub keys: Vec<usize>,
    pub include: Vec<usize>,
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// In files beside the data.
    Stored,
    /// In memory, because a statement asked for it.
    Memory,
    /// In memory, because scans paid for it.
    Automatic,
}

/// What happens to an index while it is in use. It outlives snapshots.
#[derive(Debug, Default)]
pub struct Health {
    damaged: AtomicBool,
    /// When a query last used an automatic index, in microseconds since 1970.
    last_used: AtomicU64,
}

// Threads that share it write to its count of references, so that gets a cache line of its own.
#[repr(align(64))]
pub struct Index {
    definition: Arc<Definition>,
    health: Arc<Health>,
    schema: Arc<TableSchema>,
    parts: Vec<Arc<dyn Part>>,
    pieces: Vec<Piece>,
    uncovered: Vec<usize>,
    rows: u64,
    /// The keys that every segment can measure distances on.
    coordinates: Vec<usize>,
    is_remote: bool,
}

/// A segment, placed in a snapshot.
pub struct Piece {
    pub(crate) segment: Arc<Segment>,
    /// The segment's rows, in order.
    pub(crate) spans: Vec<Span>,
    pub(crate) deleted: Option<BooleanBuffer>,
    is_whole: bool,
    gone: OnceLock<Result<GoneRows, Damaged>>,
}

/// Rows of a segment that are consecutive rows of one part.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Span {
    /// One past the span's last row in the segment.
    pub end: u32,
    /// The part, and what to add to a row of the segment to get its row there. `None` if the part is gone.
    pub place: Option<(usize, i64)>,
}

/// Whether an index turns a key of this type into the very `DOUBLE` that a cast gives.
pub fn is_coordinate(ty: &DataType) -> bool {
    ty.is_integer() || ty.is_floating() || matches!(ty, DataType::Decimal128(..=15, 0..))
}

impl Definition {
    /// Checks the keys, and drops from `include` what the index holds anyway.
    pub fn checked(mut self, schema: &TableSchema) -> Result<Self> {
        let (counts, kind) = (self.kind.key_counts(), self.kind.name());
        if !counts.contains(&self.keys.len()) {
            let (least, most) = counts.into_inner();
            let allowed = if least == most {
                least.to_string()
            } else {
                format!("{least} to {most}")
            };
            fail!(
                Limit,
                "a {kind} index takes {allowed} keys, not {}",
                self.keys.len()
            );
        }
        for (position, &key) in self.keys.iter().enumerate() {
            let (name, ty) = (schema.name(key), schema.ty(key));
            if !key::is_ordered(ty) {
                fail!(
                    Type,
                    "\"{name}\" cannot be an index key: its type is {}",
                    orthoql_core::types::name(ty)
                );
            }
            if self.keys[..position].contains(&key) {
                fail!(Type, "\"{name}\" is a key of the index twice");
            }
        }
        self.include.sort_unstable();
        self.include.dedup();
        self.include.retain(|column| !self.keys.contains(column));
        Ok(self)
    }

    /// The keys, then the included columns.
    pub fn columns(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        self.keys.iter().chain(&self.include).copied()
    }

    pub(crate) fn layout<'a>(&self, schema: &'a TableSchema) -> Layout<'a> {
        Layout {
            kind: self.kind,
            keys: self.keys.len(),
            types: self.columns().map(|c| schema.ty(c)).collect(),
        }
    }

    /// Refuses an index that would take `bytes` of memory, if that passes the limit.
    pub(crate) fn check_size(&self, bytes: u64, context: &Context) -> Result<()> {
        let limit = context.run.resources.memory_limit() as u64;
        if bytes > limit {
            let (name, kind, size, limit) = (
                &self.name,
                self.kind.name(),
                format_bytes(bytes),
                format_bytes(limit),
            );
            fail!(
                Limit,
                "the {kind} index \"{name}\" would take {size}, more than memory_limit ({limit})"
            );
        }
        Ok(())
    }
}

impl Health {
    pub fn is_damaged(&self) -> bool {
        self.damaged.load(Relaxed)
    }

    pub fn last_used(&self) -> u64 {
        self.last_used.load(Relaxed)
    }

    pub fn touch(&self, context: &Context) {
        self.last_used.store(context.now() as u64, Relaxed);
    }
}

impl Index {
    /// `uncovered` lists the parts that no piece holds.
    pub(crate) fn new(
        definition: Arc<Definition>,
        health: Arc<Health>,
        schema: Arc<TableSchema>,
        parts: Vec<Arc<dyn Part>>,
        pieces: Vec<Piece>,
        uncovered: Vec<usize>,
    ) -> Self {
        let measurable = |&(axis, &key): &(usize, &usize)| {
            is_coordinate(schema.ty(key))
                && pieces.iter().all(|piece| piece.segment.is_coordinate(axis))
        };
        let coordinates = definition
            .keys
            .iter()
            .enumerate()
            .filter(measurable)
            .map(|(_, key)| *key)
            .collect();
        let all_rows: u64 = parts.iter().map(|part| part.rows()).sum();
        let uncovered_rows: u64 = uncovered.iter().map(|&part| parts[part].rows()).sum();
        Index {
            rows: all_rows - uncovered_rows,
            is_remote: pieces.iter().any(|piece| piece.tree().is_remote()),
            definition,
            health,
            schema,
            parts,
            pieces,
            uncovered,
            coordinates,
        }
    }

    pub fn definition(&self) -> &Definition {
        &self.definition
    }

    pub fn name(&self) -> &str {
        &self.definition.name
    }

    pub fn kind(&self) -> Kind {
        self.definition.kind
    }

    pub fn keys(&self) -> &[usize] {
        &self.definition.keys
    }

    pub fn health(&self) -> &Arc<Health> {
        &self.health
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// The parts that a query must scan: files that are new or have changed.
    pub fn uncovered(&self) -> &[usize] {
        &self.uncovered
    }

    /// The table's rows that the index holds.
    pub fn rows(&self) -> u64 {
        self.rows
    }

    pub fn bytes(&self) -> u64 {
        self.pieces.iter().map(|piece| piece.segment.bytes()).sum()
    }

    /// Whether balls and nearest searches can use this column.
    pub fn is_coordinate(&self, column: usize) -> bool {
        self.coordinates.contains(&column)
    }

    /// Whether every segment has summaries of this column.
    pub fn is_summarized(&self, column: usize) -> bool {
        let has_summaries = |piece| self.summaries_in(piece, column, Needs::default()).is_some();
        self.slot(column).is_some()
            && !self.schema.ty(column).is_nested()
            && self.pieces.iter().all(has_summaries)
    }

    /// Whether a search knows bounds of this column for each node.
    pub fn bounds_column(&self, column: usize) -> bool {
        self.keys().contains(&column) || self.is_summarized(column)
    }

    #[inline]
    pub fn summaries_in<'a>(
        &'a self,
        piece: &'a Piece,
        column: usize,
        needs: Needs,
    ) -> Option<Summaries<'a>> {
        piece
            .segment
            .summaries(self.slot(column)?, self.schema.ty(column), needs)
    }

    /// Records that a query uses the index, which keeps an automatic one from eviction.
    pub fn touch(&self, context: &Context) {
        if self.definition.origin == Origin::Automatic {
            self.health.touch(context);
        }
    }

    /// Marks the index as damaged, so that no later query uses it, and gives the error for this one.
    #[cold]
    pub fn damaged(&self, damage: Damaged) -> Error {
        // A failure of the network, or a cancelled wait, says nothing against the index.
        if let Some(Err(error)) = Run::current()
            .filter(|_| self.is_remote)
            .map(|run| run.check())
        {
            return error;
        }
        self.health.damaged.store(true, Relaxed);
        error!(
            File,
            "the index \"{}\" is damaged ({}); REFRESH INDEX rebuilds it",
            self.name(),
            damage.0
        )
    }
}

impl Piece {
    /// `deleted` has a bit for each of the segment's rows.
    pub(crate) fn new(
        segment: Arc<Segment>,
        spans: Vec<Span>,
        deleted: Option<BooleanBuffer>,
    ) -> Piece {
        Piece {
            is_whole: deleted.is_none() && spans.iter().all(|span| span.place.is_some()),
            segment,
            spans,
            deleted,
            gone: OnceLock::new(),
        }
    }

    pub fn tree(&self) -> &orthoql_index::Tree {
        self.segment.tree()
    }

    pub fn axis(&self, axis: usize) -> &orthoql_segment::Axis {
        self.segment.axis(axis)
    }

    /// Whether every row of the segment is still in the table.
    pub fn is_whole(&self) -> bool {
        self.is_whole
    }

    /// The part that holds a row of the segment, and its row there, unless it is gone.
    fn locate(&self, row: u32) -> Option<(usize, u64)> {
        let (part, shift) = self
            .spans
            .get(self.spans.partition_point(|span| span.end <= row))?
            .place?;
        let deleted = self
            .deleted
            .as_ref()
            .is_some_and(|deleted| deleted.value(row as usize));
        (!deleted).then_some((part, (i64::from(row) + shift) as u64))
    }
}
