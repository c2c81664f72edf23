//! The count, the sum, the least and the greatest of a column's values over any range of positions.
//!
//! They are stored for each 512 positions, for each eight of those, and so on. In a KD-tree these are its nodes. Any
//! other range is a few such entries, and the blocks at its ends.

use std::ops::Range;

use arrow::array::ArrayRef;
use arrow::buffer::NullBuffer;
use arrow::datatypes::DataType;
use orthoql_core::Result;
use orthoql_core::intervals::{Intervals, LANES, each_lane};
use orthoql_index::{BLOCK_VALUES, Buffer, Damaged, KeyBounds, Packed, STRIPE_ROWS};

use crate::column::{Coded, Validity};
use crate::{Fault, build_error, map_parts};

/// The positions of an entry of the lowest level.
const ENTRY_ROWS: usize = 512;
/// The entries that make one of the next level.
const FAN_OUT: usize = 8;

/// The count, the least code, the greatest code, and the sum in two words.
type Entry = [u64; 5];

/// What is known of the values of some rows. NULLs are left out.
#[derive(Clone, Copy, Debug)]
pub struct Summary {
    count: u64,
    least: u64,
    greatest: u64,
    /// Of the codes, unless the values are floats.
    code_sum: u128,
    float_sum: f64,
}

/// What a caller wants of a [`Summary`] besides the count. The rest may be left arbitrary.
#[derive(Clone, Copy, Debug, Default)]
pub struct Needs {
    pub sum: bool,
    pub extremes: bool,
}

/// The summaries of one column of a segment.
#[derive(Clone, Copy)]
pub struct Summaries<'a> {
    column: &'a Coded,
    codes: &'a Packed,
    /// `None` while they are being built.
    entries: Option<&'a Buffer>,
    ty: &'a DataType,
    needs: Needs,
}

impl Default for Summary {
    fn default() -> Summary {
        Summary {
            count: 0,
            least: u64::MAX,
            greatest: 0,
            code_sum: 0,
            float_sum: 0.0,
        }
    }
}

impl Summary {
    pub fn count(&self) -> u64 {
        self.count
    }

    pub fn float_sum(&self) -> f64 {
        self.float_sum
    }

    #[inline]
    fn add(&mut self, other: Summary) {
        self.count = self.count.wrapping_add(other.count);
        self.least = self.least.min(other.least);
        self.greatest = self.greatest.max(other.greatest);
        self.code_sum = self.code_sum.wrapping_add(other.code_sum);
        self.float_sum += other.float_sum;
    }

    #[inline]
    fn of_entry([count, least, greatest, low, high]: Entry, is_float: bool) -> Summary {
        Summary {
            count,
            least,
            greatest,
            code_sum: u128::from(high) << 64 | u128::from(low),
            float_sum: if is_float { f64::from_bits(low) } else { 0.0 },
        }
    }

    fn to_entry(self, is_float: bool) -> Entry {
        let sum = if is_float {
            self.float_sum.to_bits().into()
        } else {
            self.code_sum
        };
        [
            self.count,
            self.least,
            self.greatest,
            sum as u64,
            (sum >> 64) as u64,
        ]
    }
}

/// The entries of a column whose values have type `ty`, lowest level first. `None` if its codes are not packed.
pub(super) fn build(column: &Coded, ty: &DataType) -> Result<Option<Buffer>> {
    let needs = Needs {
        sum: true,
        extremes: true,
    };
    let Some(summaries) = Summaries::over(column, None, ty, needs) else {
        return Ok(None);
    };
    let end = summaries.codes.len() / ENTRY_ROWS * ENTRY_ROWS;
    let stripe = |start: usize| {
        let entry = |start: usize| {
            let mut summary = Summary::default();
            summaries
                .add_blocks(start..start + ENTRY_ROWS, &mut summary)
                .map(|()| summary)
        };
        (start..end.min(start + STRIPE_ROWS))
            .step_by(ENTRY_ROWS)
            .map(entry)
            .collect()
    };
    let stripes: Vec<Result<Vec<_>, Damaged>> =
        map_parts((0..end).step_by(STRIPE_ROWS).collect(), end, stripe);
    let stripes = stripes.into_iter().collect::<Result<Vec<_>, _>>();
    let (mut level, mut entries) = (stripes.map_err(crate::own_damage)?.concat(), Vec::new());
    while !level.is_empty() {
        entries.extend(
            level
                .iter()
                .map(|summary| summary.to_entry(ty.is_floating())),
        );
        let total = |parts: &[Summary; FAN_OUT]| {
            let mut total = Summary::default();
            parts.iter().for_each(|part| total.add(*part));
            total
        };
        level = level.as_chunks().0.iter().map(total).collect();
    }
    Buffer::copy_of(&entries).map(Some).map_err(build_error)
}

impl<'a> Summaries<'a> {
    pub(super) fn new(column: &'a Coded, ty: &'a DataType, needs: Needs) -> Option<Self> {
        Summaries::over(column, Some(column.summaries.as_ref()?), ty, needs)
    }

    fn over(
        column: &'a Coded,
        entries: Option<&'a Buffer>,
        ty: &'a DataType,
        needs: Needs,
    ) -> Option<Self> {
        Some(Summaries {
            column,
            codes: column.codes.as_packed()?,
            entries,
            ty,
            needs,
        })
    }

    /// As [`Integers::prefetch_frames`](orthoql_index::Integers::prefetch_frames), for what [`Self::prefetch`] needs.
    #[inline]
    pub fn prefetch_frames(&self, positions: Range<u32>) {
        if self.needs.sum || self.needs.extremes {
            self.column
                .codes
                .prefetch_frames(positions.start as usize..positions.end as usize);
        }
    }

    /// Starts loading what adding the values at `positions` will read first.
    #[inline]
    pub fn prefetch(&self, positions: Range<u32>) {
        let (start, end) = (positions.start as usize, positions.end as usize);
        match self.entries {
            Some(entries) if positions.len() >= ENTRY_ROWS => {
                let at = start.div_ceil(ENTRY_ROWS) * size_of::<Entry>();
                entries.prefetch(at..at + size_of::<Entry>());
            }
            _ if self.needs.sum || self.needs.extremes => self.column.codes.prefetch(start..end),
            _ => {}
        }
    }

    /// Adds the values of a range of positions to `total`.
    pub fn add_range(&self, positions: Range<u32>, total: &mut Summary) -> Result<(), Damaged> {
        let (start, end) = (positions.start as usize, positions.end as usize);
        let (mut first, mut last) = (start.div_ceil(ENTRY_ROWS), end / ENTRY_ROWS);
        let Some(entries) = self.entries.filter(|_| first < last) else {
            return self.add_blocks(start..end, total);
        };
        self.add_blocks(start..first * ENTRY_ROWS, total)?;
        self.add_blocks(last * ENTRY_ROWS..end, total)?;
        let (mut level_start, mut level_len) = (0, self.codes.len() / ENTRY_ROWS);
        while first < last {
            // The entries between these two make whole ones of the next level.
            let inner_first = first.next_multiple_of(FAN_OUT).min(last);
            let inner_last = (last / FAN_OUT * FAN_OUT).max(inner_first);
            for outer in [first..inner_first, inner_last..last] {
                for &entry in entries.get(level_start + outer.start..level_start + outer.end)? {
                    total.add(Summary::of_entry(entry, self.ty.is_floating()));
                }
            }
            (first, last) = (inner_first / FAN_OUT, inner_last / FAN_OUT);
            (level_start, level_len) = (level_start + level_len, level_len / FAN_OUT);
        }
        Ok(())
    }

    fn add_blocks(&self, mut positions: Range<usize>, total: &mut Summary) -> Result<(), Damaged> {
        while !positions.is_empty() {
            let skipped = positions.start % BLOCK_VALUES;
            let count = positions.len().min(BLOCK_VALUES - skipped);
            let rows = u64::MAX >> (BLOCK_VALUES - count) << skipped;
            self.add_block(positions.start - skipped, rows, total)?;
            positions.start += count;
        }
        Ok(())
    }

    /// Adds the values at the positions from `start` on whose bits are set in `rows`.
    #[inline]
    pub fn add_rows(&self, start: u32, rows: u64, total: &mut Summary) -> Result<(), Damaged> {
        let skipped = start as usize % BLOCK_VALUES;
        let (block, rows) = (start as usize - skipped, u128::from(rows) << skipped);
        self.add_block(block, rows as u64, total)?;
        self.add_block(block + BLOCK_VALUES, (rows >> 64) as u64, total)
    }

    #[inline]
    fn add_block(&self, start: usize, mut rows: u64, total: &mut Summary) -> Result<(), Damaged> {
        if rows == 0 {
            return Ok(());
        }
        if let Some(null) = self.column.axis.coding.null {
            rows &= !self.codes.equal_to(start, null)?;
        }
        if let Validity::Bits(bits) = &self.column.valid {
            rows &= !bits
                .as_packed()
                .ok_or(crate::column::WRONG_FORM)?
                .equal_to(start, 0)?;
        }
        let mut block = Summary {
            count: rows.count_ones().into(),
            ..Summary::default()
        };
        let sums_floats = self.needs.sum && self.ty.is_floating();
        if rows != 0 && (self.needs.extremes || (self.needs.sum && !sums_floats)) {
            let totals = self.codes.totals(start, rows)?;
            (block.least, block.greatest, block.code_sum) =
                (totals.least, totals.greatest, totals.sum);
        }
        if rows != 0 && sums_floats {
            block.float_sum = self.float_sum(start, rows)?;
        }
        total.add(block);
        Ok(())
    }

    fn float_sum(&self, start: usize, rows: u64) -> Result<f64, Damaged> {
        let (mut codes, coding) = ([0; BLOCK_VALUES], self.column.axis.coding);
        self.codes.copy_from(start, &mut codes)?;
        Ok(coding.float_sum(&codes, rows, *self.ty == DataType::Float32))
    }

    /// The exact sum of integers, decimals or times, as they are stored.
    pub fn integer_sum(&self, summary: &Summary) -> i128 {
        let coding = self.column.axis.coding;
        let above_base = (summary.code_sum as i128).wrapping_mul(coding.step.into());
        coding
            .base
            .wrapping_mul(summary.count.into())
            .wrapping_add(above_base)
    }

    /// The least value of each of `summaries`, or the greatest. NULL where there is none.
    pub fn extremes<'s>(
        &self,
        summaries: impl Iterator<Item = &'s Summary> + Clone,
        greatest: bool,
    ) -> Result<ArrayRef, Fault> {
        let code = |summary: &Summary| {
            if greatest {
                summary.greatest
            } else {
                summary.least
            }
        };
        let nulls: NullBuffer = summaries.clone().map(|summary| summary.count > 0).collect();
        self.column
            .axis
            .values(summaries.map(code).collect(), Some(nulls), self.ty)
    }

    /// Sets `lanes` of `intervals` to what the column may hold in those lanes' rows. If `is_tight`, the bounds of
    /// a leaf are its own, which takes unpacking it.
    pub fn bound(
        &self,
        bounds: KeyBounds<'_>,
        lanes: u8,
        is_tight: bool,
        intervals: &mut Intervals,
    ) -> Result<(), Damaged> {
        let (mut codes, mut with_values, mut with_nulls) = ([[0; LANES]; 2], 0, 0);
        // Single rows may lie far apart, so their waits for memory are made to overlap.
        for positions in each_lane(lanes).map(|lane| bounds.positions(lane)) {
            if positions.len() == 1 {
                self.prefetch_frames(positions);
            }
        }
        // Leaves share their entry.
        let (mut known, mut summary) = (0..0, Summary::default());
        for lane in each_lane(lanes) {
            let mut positions = bounds.positions(lane);
            if positions.len() > if is_tight { BLOCK_VALUES } else { 1 } {
                // Whole entries give looser bounds, but spare unpacking the blocks at the ends.
                let end = (positions.end as usize)
                    .next_multiple_of(ENTRY_ROWS)
                    .min(self.codes.len());
                positions = positions.start - positions.start % ENTRY_ROWS as u32..end as u32;
            }
            match (
                positions.len(),
                &self.column.valid,
                self.column.axis.coding.null,
            ) {
                _ if positions == known => {}
                (1, Validity::AllValid, None) => {
                    let code = self.column.codes.get(positions.start.into())?;
                    (summary.count, summary.least, summary.greatest) = (1, code, code);
                }
                _ => {
                    summary = Summary::default();
                    self.add_range(positions.clone(), &mut summary)?;
                }
            }
            known = positions.clone();
            (codes[0][lane], codes[1][lane]) = (summary.least, summary.greatest);
            with_values |= u8::from(summary.count > 0) << lane;
            with_nulls |= u8::from(summary.count < positions.len() as u64) << lane;
        }
        self.column
            .axis
            .decode(self.ty, &codes, with_values, intervals)?;
        intervals.admit_null(with_nulls, lanes & !with_values);
        Ok(())
    }
}
