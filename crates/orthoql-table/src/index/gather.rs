//! From positions in a tree to columns: out of the index where it holds them, else out of the table.

use std::collections::VecDeque;
use std::sync::Arc;

use arrow::array::{ArrayRef, UInt32Array, new_empty_array};
use orthoql_core::schema::struct_field;
use orthoql_core::stream::Batch;
use orthoql_core::{Context, Error, Result};
use orthoql_formats::read::Group;
use orthoql_index::{Damaged, Hits};
use orthoql_segment::Fault;

use super::{Index, Piece};
use crate::data_file::open_together;

const STRAY_ROW: Damaged = Damaged("a row number is out of range");

impl Index {
    pub(super) fn slot(&self, column: usize) -> Option<usize> {
        let (keys, include) = (self.keys(), &self.definition.include);
        self.axis(column).or_else(|| {
            include
                .iter()
                .position(|&other| other == column)
                .map(|at| keys.len() + at)
        })
    }

    /// Whether the index holds a column, perhaps as a field of a struct that it includes, or as a geometry's parts.
    pub fn covers(&self, column: usize) -> bool {
        let parent = || self.schema.columns().get(column)?.parent;
        self.slot(column).is_some()
            || self.held_parts(column).is_some()
            || parent().is_some_and(|(parent, _)| self.covers(parent))
    }

    /// `columns` for the live rows at `hits` in a piece, in the order of [`Hits::iter`].
    pub fn gather(
        &self,
        piece: usize,
        columns: &[usize],
        hits: &Hits,
        context: &Context,
    ) -> Result<Batch> {
        let (piece, rows) = (&self.pieces[piece], hits.len());
        let outside: Vec<_> = columns
            .iter()
            .copied()
            .filter(|&column| !self.covers(column))
            .collect();
        let mut fetched = if outside.is_empty() {
            Vec::new()
        } else {
            self.fetch(piece, &outside, hits, context)?
        }
        .into_iter();
        let mut arrays = Vec::with_capacity(columns.len());
        for column in columns {
            arrays.extend(if outside.contains(column) {
                fetched.next()
            } else {
                Some(self.stored(piece, *column, hits)?)
            });
        }
        Ok(Batch::new(arrays, rows))
    }

    /// Starts loading what [`Index::gather`] will read, so that the columns wait for memory together.
    pub fn prefetch(&self, piece: usize, columns: &[usize], hits: &Hits) {
        let slots = columns.iter().filter_map(|&column| self.slot(column));
        self.pieces[piece].segment.prefetch(slots, hits);
    }

    fn stored(&self, piece: &Piece, column: usize, hits: &Hits) -> Result<ArrayRef> {
        match (self.slot(column), self.schema.columns()[column].parent) {
            (None, _) if let Some(parts) = self.held_parts(column) => {
                self.assemble(column, parts, |part| self.stored(piece, part, hits))
            }
            (None, Some((parent, position))) => {
                struct_field(&self.stored(piece, parent, hits)?, position)
            }
            (slot, _) => piece
                .segment
                .gather(slot.unwrap_or(0), self.schema.ty(column), hits)
                .map_err(|fault| self.failed(fault)),
        }
    }

    /// The error for a read from a segment that failed.
    pub fn failed(&self, fault: Fault) -> Error {
        match fault {
            Fault::Damaged(damage) => self.damaged(damage),
            Fault::Other(error) => error,
        }
    }

    /// The segment's rows at `hits`.
    fn rows_at(&self, piece: &Piece, hits: &Hits) -> Result<Vec<u32>> {
        let rows = piece.tree().rows_at(hits);
        let rows = rows.map_err(|damage| self.damaged(damage))?;
        if rows.iter().any(|&row| row >= piece.tree().len() as u64) {
            return Err(self.damaged(STRAY_ROW));
        }
        Ok(rows.into_iter().map(|row| row as u32).collect())
    }

    /// For each of `hits`, whether its row is still in the table. `None` if all the piece's rows are.
    pub fn liveness(&self, piece: usize, hits: &Hits) -> Result<Option<Vec<bool>>> {
        let piece = &self.pieces[piece];
        if piece.is_whole() {
            return Ok(None);
        }
        Ok(Some(
            self.rows_at(piece, hits)?
                .into_iter()
                .map(|row| piece.locate(row).is_some())
                .collect(),
        ))
    }

    /// Whether the row at a position is gone. An unreadable one is not, so that reading it reports the damage.
    pub fn is_deleted(&self, piece: usize, position: u32) -> bool {
        let piece = &self.pieces[piece];
        let row = piece.tree().rows().get(position.into());
        row.is_ok_and(|row| row < piece.tree().len() as u64 && piece.locate(row as u32).is_none())
    }

    /// The positions of `hits` in the order of their rows in the table, so that fetches share pages.
    pub fn in_table_order(&self, piece: usize, hits: &Hits) -> Result<Vec<u32>> {
        let rows = self.rows_at(&self.pieces[piece], hits)?;
        let mut pairs: Vec<_> = rows
            .into_iter()
            .zip(hits.iter())
            .map(|(row, at)| u64::from(row) << 32 | u64::from(at))
            .collect();
        pairs.sort_unstable();
        Ok(pairs.into_iter().map(|pair| pair as u32).collect())
    }

    /// Asks for the pages of all remote files together, where each fetch would wait for its own.
    fn expect_fetches(
        &self,
        columns: &[usize],
        places: &[(usize, u64)],
        context: &Context,
    ) -> VecDeque<Vec<Arc<dyn Group>>> {
        let by_part = || places.chunk_by(|a, b| a.0 == b.0 && a.1 < b.1);
        let remote = by_part().filter(|places| self.parts[places[0].0].is_remote());
        let mut groups = VecDeque::new();
        // One file plans for itself, a few groups at a time.
        if remote.clone().nth(1).is_some() {
            open_together(
                remote
                    .clone()
                    .filter_map(|places| self.parts[places[0].0].file()),
                context,
            );
            remote
                .clone()
                .for_each(|places| self.parts[places[0].0].expect_reading(columns));
            for places in by_part() {
                let rows: Vec<_> = places.iter().map(|(_, row)| *row).collect();
                groups.push_back(self.parts[places[0].0].expect_fetch(columns, &rows, context));
            }
        }
        groups
    }

    fn fetch(
        &self,
        piece: &Piece,
        columns: &[usize],
        hits: &Hits,
        context: &Context,
    ) -> Result<Vec<ArrayRef>> {
        let rows = self.rows_at(piece, hits)?;
        if rows.is_empty() {
            return Ok(columns
                .iter()
                .map(|&column| new_empty_array(self.schema.ty(column)))
                .collect());
        }
        let mut sorted = rows.clone();
        sorted.sort_unstable();
        sorted.dedup();
        let places: Option<Vec<_>> = sorted.iter().map(|&row| piece.locate(row)).collect();
        let places = places.ok_or_else(|| self.damaged(STRAY_ROW))?;
        let mut expected = self.expect_fetches(columns, &places, context);
        let fetch = |places: &[(usize, u64)]| {
            // Reading ahead moves on, and this file's pages are let go once it is done.
            let planned = expected.pop_front();
            planned
                .iter()
                .flatten()
                .take(1)
                .for_each(|group| group.begin());
            self.parts[places[0].0].fetch(
                columns,
                &places.iter().map(|(_, row)| *row).collect::<Vec<_>>(),
                context,
            )
        };
        let mut batches: Vec<_> = places
            .chunk_by(|a, b| a.0 == b.0 && a.1 < b.1)
            .map(fetch)
            .collect::<Result<_>>()?;
        let batch = if batches.len() == 1 {
            batches.remove(0)
        } else {
            Batch::concat(&batches)?
        };
        if sorted == rows {
            return Ok(batch.columns);
        }
        let order = rows
            .iter()
            .map(|row| sorted.partition_point(|other| other < row) as u32);
        Ok(batch.take(&UInt32Array::from_iter_values(order))?.columns)
    }
}
