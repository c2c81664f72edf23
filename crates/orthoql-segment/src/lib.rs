//! Internal to OrthoQL: one segment of an index. A segment is a tree over a run of rows, and those rows' columns in tree order.
//!
//! It is a handful of packed arrays, which serve alike from memory and from a mapped file.

mod axis;
mod codes;
mod coding;
mod column;
mod dictionary;
mod directory;
mod encode;
pub mod file;
mod strings;
mod summaries;
pub mod wire;

use std::borrow::Cow;
use std::sync::OnceLock;

use arrow::array::ArrayRef;
use arrow::datatypes::DataType;
use orthoql_core::geometry::encoding::{from_outer_type, outer_type, replace_geometries};
use orthoql_core::geometry::has_geometry;
use orthoql_core::{Context, Error, Result, error};
use orthoql_index::{Buffer, BuildError, Damaged, Hits, Kind, Options, Scale, Tree, Width};
use rayon::prelude::*;

pub use axis::Axis;
use column::Column;
use directory::Section;
pub use summaries::{Needs, Summaries, Summary};

/// The most rows in one segment. It bounds the cost of rebuilding one.
pub const MOST_SEGMENT_ROWS: usize = 1 << 24;

/// A smaller segment is built on the calling thread.
const PARALLEL_ROWS: usize = 1 << 15;

pub struct Segment {
    /// The format of its bytes.
    version: u64,
    tree: Tree,
    axes: Vec<Axis>,
    /// By slot: the keys, then the included columns.
    columns: Vec<Column>,
    /// For each file whose first row is here, where its pages are.
    page_maps: Vec<Buffer>,
    /// See [`Segment::positions`].
    positions: OnceLock<Result<Vec<u32>, Damaged>>,
}

/// The shape of an index's segments.
pub struct Layout<'a> {
    pub kind: Kind,
    pub keys: usize,
    /// By slot.
    pub types: Vec<&'a DataType>,
}

/// Why a read from a segment failed.
pub enum Fault {
    Damaged(Damaged),
    Other(Error),
}

impl From<Damaged> for Fault {
    fn from(damage: Damaged) -> Self {
        Fault::Damaged(damage)
    }
}

/// Gives a slot's values for all of a segment's rows, in any number of arrays.
pub type ReadSlot<'a> = dyn Fn(usize) -> Result<Vec<ArrayRef>> + Sync + 'a;

/// The most bytes that a tree on `keys` keys takes.
pub fn tree_size(kind: Kind, rows: u64, keys: usize) -> u64 {
    let most = MOST_SEGMENT_ROWS as u64;
    let size =
        |rows: u64| orthoql_index::size_of(kind, rows as usize, &vec![Width::U64; keys]) as u64;
    if rows <= most {
        size(rows)
    } else {
        size(most) * rows.div_ceil(most)
    }
}

impl Layout<'_> {
    fn widths(&self) -> Vec<Width> {
        let width = |ty: &&DataType| match ty.primitive_width() {
            Some(1) => Width::U16,
            Some(2 | 4) | None => Width::U32,
            Some(_) => Width::U64,
        };
        self.types[..self.keys].iter().map(width).collect()
    }

    /// About the most bytes of a segment, given those of each slot's values in Arrow's form.
    pub fn size(&self, rows: usize, values: &[u64]) -> u64 {
        let beside_tree =
            |&(slot, _): &(usize, &u64)| slot >= self.keys || !self.types[slot].is_primitive();
        let columns: u64 = values
            .iter()
            .enumerate()
            .filter(beside_tree)
            .map(|(_, size)| size)
            .sum();
        orthoql_index::size_of(self.kind, rows, &self.widths()) as u64 + columns
    }

    /// About the most memory that building such a segment takes.
    pub fn peak_memory(&self, rows: usize, values: &[u64]) -> u64 {
        let tree = orthoql_index::peak_memory(self.kind, rows, &self.widths()) as u64;
        // One column at a time is held as it was read and as it is encoded, with the rows' order; text also as slices.
        let scratch = |(size, ty): (&u64, &&DataType)| {
            2 * size
                + 4 * rows as u64
                + if ty.is_primitive() {
                    0
                } else {
                    40 * rows as u64
                }
        };
        tree.max(self.size(rows, values))
            + values
                .iter()
                .zip(&self.types)
                .map(scratch)
                .max()
                .unwrap_or(0)
    }
}

/// A KD-tree for one query to use. It is not packed, which would take longer than it saves.
pub fn temporary_tree(axes: Vec<orthoql_index::Axis>, context: &Context) -> Result<Tree> {
    build_tree(Kind::KdTree, axes, true, context)
}

/// A large tree is built on the statement's threads.
fn build_tree(
    kind: Kind,
    axes: Vec<orthoql_index::Axis>,
    plain: bool,
    context: &Context,
) -> Result<Tree> {
    let rows = axes.first().map_or(0, |axis| axis.keys.len());
    let build = || {
        let options = Options {
            stop: Some(&|| context.check().is_err()),
            plain,
            ..Options::default()
        };
        let tree = Tree::build(kind, axes, &options);
        tree.map_err(|cause| context.check().err().unwrap_or_else(|| build_error(cause)))
    };
    if rows < PARALLEL_ROWS {
        return build();
    }
    context.run.resources.pool()?.install(build)
}

impl Segment {
    pub fn build(
        layout: &Layout,
        rows: usize,
        read: &ReadSlot,
        context: &Context,
    ) -> Result<Segment> {
        let _span = (rows >= PARALLEL_ROWS)
            .then(|| tracing::info_span!("build", kind = layout.kind.name(), rows).entered());
        let read = |slot: usize| {
            context.check()?;
            let mut arrays = read(slot)?;
            if let Cow::Owned(stored) = stored_type(layout.types[slot]) {
                let stored = arrays
                    .iter()
                    .map(|array| orthoql_core::convert::cast(array, &stored));
                arrays = stored.collect::<Result<_>>()?;
            }
            match arrays.iter().map(|array| array.len()).sum::<usize>() {
                found if found == rows => Ok(arrays),
                found => Err(error!(
                    File,
                    "a column has {found} rows where its file promises {rows}"
                )),
            }
        };
        let build = || {
            let (mut axes, mut inputs) = (Vec::new(), Vec::new());
            for (slot, ty) in layout.types[..layout.keys].iter().enumerate() {
                let (axis, input) = Axis::encode(&read(slot)?, &stored_type(ty))?;
                axes.push(axis);
                inputs.push(input);
            }
            context.expect_rows(rows as u64);
            let tree = build_tree(layout.kind, inputs, false, context)?;
            context.finish_rows(rows as u64);
            let (mut order, mut columns) = (None, Vec::new());
            for (slot, ty) in layout.types.iter().enumerate() {
                let ty = &*stored_type(ty);
                let mut column = match axes.get(slot).filter(|axis| axis.is_lossless(ty)) {
                    Some(axis) => Column::of_keys(tree.keys(slot), axis),
                    None => {
                        let order = order.get_or_insert_with(|| tree.order());
                        let order = order.as_deref().map_err(|damage| own_damage(*damage))?;
                        encode::column(&read(slot)?, ty, order)?
                    }
                };
                if let Column::Coded(coded) = &mut column {
                    coded.summaries = summaries::build(coded, ty)?;
                }
                columns.push(column);
            }
            Ok(Segment {
                version: file::FORMAT_VERSION,
                tree,
                axes,
                columns,
                page_maps: Vec::new(),
                positions: OnceLock::new(),
            })
        };
        if rows < PARALLEL_ROWS {
            build()
        } else {
            context.run.resources.pool()?.install(build)
        }
    }

    pub fn with_page_maps(self, maps: &[Vec<u8>]) -> Result<Segment> {
        let page_maps = maps
            .iter()
            .map(|map| Buffer::copy_of(map))
            .collect::<Result<_, _>>()
            .map_err(build_error)?;
        Ok(Segment { page_maps, ..self })
    }

    pub fn tree(&self) -> &Tree {
        &self.tree
    }

    pub fn axis(&self, axis: usize) -> &Axis {
        &self.axes[axis]
    }

    pub fn is_coordinate(&self, axis: usize) -> bool {
        self.tree.scale(axis) != Scale::None
    }

    pub fn page_map(&self, span: usize) -> Option<Vec<u8>> {
        let map = self.page_maps.get(span).filter(|map| !map.is_empty())?;
        map.get::<u8>(0..map.len()).ok().map(<[u8]>::to_vec)
    }

    /// The position of each row. It is worked out when first asked for, and then kept.
    pub fn positions(&self) -> Result<&[u32], Damaged> {
        let invert = || {
            let mut positions = vec![0; self.tree.len()];
            for (row, position) in self.tree.order()?.into_iter().zip(0..) {
                *positions
                    .get_mut(row as usize)
                    .ok_or(Damaged("a row number is out of range"))? = position;
            }
            Ok(positions)
        };
        self.positions
            .get_or_init(invert)
            .as_deref()
            .map_err(|damage| *damage)
    }

    pub fn knows_positions(&self) -> bool {
        self.positions.get().is_some()
    }

    pub fn format_version(&self) -> u64 {
        self.version
    }

    pub fn bytes(&self) -> u64 {
        let size = |section: &Section| match section {
            Section::Flat(bytes) => bytes.len() as u64,
            Section::Striped(stripes, _) => stripes.size() as u64,
        };
        self.sections().1.iter().map(size).sum()
    }

    /// The summaries of a slot whose values have type `ty`, if it has any.
    #[inline]
    pub fn summaries<'a>(
        &'a self,
        slot: usize,
        ty: &'a DataType,
        needs: Needs,
    ) -> Option<Summaries<'a>> {
        match &self.columns[slot] {
            Column::Coded(coded) => Summaries::new(coded, ty, needs),
            _ => None,
        }
    }

    /// Says that a slot's summaries will be read, for a segment that is loaded on demand.
    pub fn expect_summaries(&self, slot: usize) {
        if let Column::Coded(column::Coded {
            summaries: Some(entries),
            ..
        }) = &self.columns[slot]
        {
            entries.expect(std::slice::from_ref(&(0..entries.len())));
        }
    }

    /// The values of a slot at `hits`, ranges first, as an array of type `ty`.
    pub fn gather(&self, slot: usize, ty: &DataType, hits: &Hits) -> Result<ArrayRef, Fault> {
        match stored_type(ty) {
            Cow::Borrowed(_) => self.columns[slot].gather(ty, hits),
            Cow::Owned(stored) => from_outer_type(&self.columns[slot].gather(&stored, hits)?, ty)
                .map_err(Fault::Other),
        }
    }

    /// Starts loading these slots at `hits`, so that they wait for memory together.
    pub fn prefetch(&self, slots: impl Iterator<Item = usize> + Clone, hits: &Hits) {
        hits.prefetch(slots.filter_map(|slot| self.columns[slot].unread()));
    }

    /// Reads every byte, and so checks every checksum.
    pub fn verify(&self) -> Result<(), Damaged> {
        let read = |bytes: &Buffer| bytes.get::<u8>(0..bytes.len()).map(drop);
        self.sections()
            .1
            .iter()
            .try_for_each(|section| match section {
                Section::Flat(bytes) => read(bytes),
                Section::Striped(stripes, _) => read(&stripes.directory).and(read(&stripes.body)),
            })
    }
}

/// A geometry is stored as its file has it: as WKB, or as a pair of coordinates.
fn stored_type(ty: &DataType) -> Cow<'_, DataType> {
    match has_geometry(ty) {
        true => Cow::Owned(replace_geometries(ty, &outer_type)),
        false => Cow::Borrowed(ty),
    }
}

/// For damage in bytes that this process has just written.
fn own_damage(damage: Damaged) -> Error {
    error!(Internal, "{damage}")
}

fn build_error(cause: BuildError) -> Error {
    error!(Limit, "{cause}")
}

/// Maps `items`, on all cores if they make up `rows` rows and those are many.
fn map_parts<T: Send, U: Send>(
    items: Vec<T>,
    rows: usize,
    step: impl Fn(T) -> U + Send + Sync,
) -> Vec<U> {
    // A build that stays on the calling thread must not wake the global pool for a long list column.
    if rows < PARALLEL_ROWS || rayon::current_thread_index().is_none() {
        items.into_iter().map(step).collect()
    } else {
        items.into_par_iter().map(step).collect()
    }
}
