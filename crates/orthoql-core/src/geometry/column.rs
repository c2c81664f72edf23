//! Reading and building columns of geometries.

use std::sync::Arc;

use arrow::array::{
    Array, ArrayRef, AsArray, BinaryArray, BinaryBuilder, Float64Array, NullBufferBuilder,
    StructArray,
};
use arrow::buffer::{NullBuffer, ScalarBuffer};
use arrow::datatypes::{DataType, Float64Type};
use orthoql_geometry::{Bounds, Geometry, Kind, Malformed, Point, Shape, wkb};

use super::malformed::refusal;
use super::{BOX_PARTS, WKB_PART};
use crate::value::check_size;
use crate::{Result, fail};

/// One geometry, as its column holds it.
#[derive(Clone, Copy, PartialEq)]
pub enum Stored<'a> {
    Point(Point),
    /// It may be malformed, if it comes from a file or a program.
    Wkb(&'a [u8]),
}

impl Stored<'_> {
    pub fn geometry(self) -> Result<Geometry> {
        match self {
            Stored::Point(point) => Ok(Geometry::point(point)),
            Stored::Wkb(bytes) => wkb::read(bytes).map_err(|cause| refusal(bytes, cause)),
        }
    }

    pub fn shape(self) -> Result<Shape> {
        Ok(Shape::new(&self.geometry()?))
    }

    #[inline]
    pub fn bounds(self) -> Result<Bounds> {
        match self {
            Stored::Point(point) => Ok(Bounds::of_point(point)),
            Stored::Wkb(bytes) => wkb::bounds(bytes).map_err(|cause| refusal(bytes, cause)),
        }
    }

    pub fn kind(self) -> Result<(Kind, orthoql_geometry::Dimensions)> {
        match self {
            Stored::Point(_) => Ok((Kind::Point, Default::default())),
            Stored::Wkb(bytes) => wkb::check(bytes).map_err(|cause| refusal(bytes, cause)),
        }
    }
}

/// An array of type `GEOMETRY`.
#[derive(Clone)]
pub struct Geometries {
    xs: ScalarBuffer<f64>,
    ys: ScalarBuffer<f64>,
    wkb: BinaryArray,
    nulls: Option<NullBuffer>,
}

impl Geometries {
    pub fn new(array: &dyn Array) -> Geometries {
        let fields = array.as_struct().columns();
        let numbers = |at: usize| fields[at].as_primitive::<Float64Type>().values().clone();
        Geometries {
            xs: numbers(0),
            ys: numbers(1),
            wkb: fields[WKB_PART].as_binary().clone(),
            nulls: array.nulls().cloned(),
        }
    }

    pub fn rows(&self) -> usize {
        self.xs.len()
    }

    /// Whether no row has WKB, so that [`Self::point`] gives all that are not NULL.
    pub fn are_points(&self) -> bool {
        self.wkb.null_count() == self.rows()
    }

    pub fn wkb_bytes(&self) -> usize {
        let offsets = self.wkb.value_offsets();
        (offsets[self.rows()] - offsets[0]) as usize
    }

    /// NaN for a shape that is no point.
    #[inline]
    pub fn point(&self, row: usize) -> Point {
        Point::new(self.xs[row], self.ys[row])
    }

    #[inline]
    pub fn get(&self, row: usize) -> Option<Stored<'_>> {
        if self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            return None;
        }
        Some(match self.wkb.is_null(row) {
            true => Stored::Point(self.point(row)),
            false => Stored::Wkb(self.wkb.value(row)),
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = Option<Stored<'_>>> {
        (0..self.rows()).map(|row| self.get(row))
    }

    /// Each row's box, which is empty for NULL.
    pub fn bounds(&self) -> Result<Vec<Bounds>> {
        let bounds = |stored: Option<Stored>| stored.map_or(Ok(Bounds::EMPTY), Stored::bounds);
        self.iter().map(bounds).collect()
    }

    /// Fails if a row is malformed. Its NaNs for `x` and `y` would pass for those of a shape that is no point.
    pub(crate) fn check(&self) -> Result<()> {
        if self.are_points() {
            return Ok(());
        }
        (self.iter().flatten()).try_for_each(|stored| stored.kind().map(drop))
    }

    /// One of the [`BOX_PARTS`].
    pub(crate) fn box_part(&self, part: usize) -> Result<ArrayRef> {
        let side = |bounds: Bounds| match bounds.is_empty() {
            true => f64::NAN,
            false => bounds.sides()[part - BOX_PARTS.start],
        };
        let sides = self.bounds()?.into_iter().map(side).collect();
        Ok(Arc::new(Float64Array::new(sides, self.nulls.clone())))
    }
}

fn assemble(
    [xs, ys]: [ScalarBuffer<f64>; 2],
    wkb: BinaryArray,
    nulls: Option<NullBuffer>,
    ty: &DataType,
) -> Result<ArrayRef> {
    let DataType::Struct(fields) = ty else {
        fail!(Internal, "{ty} is no geometry")
    };
    let [xs, ys] = [xs, ys].map(|values| Arc::new(Float64Array::new(values, None)) as ArrayRef);
    let columns = vec![xs, ys, Arc::new(wkb)];
    Ok(Arc::new(StructArray::try_new(
        fields.clone(),
        columns,
        nulls,
    )?))
}

/// The points with these `DOUBLE` coordinates, without a copy. A point is NULL where either of them is.
pub fn points(xs: &dyn Array, ys: &dyn Array, ty: &DataType) -> Result<ArrayRef> {
    from_parts(xs, ys, None, ty)
}

/// The geometries whose first three [`PARTS`](super::PARTS) these are.
pub fn from_parts(
    xs: &dyn Array,
    ys: &dyn Array,
    wkb: Option<&ArrayRef>,
    ty: &DataType,
) -> Result<ArrayRef> {
    let values = [xs, ys].map(|array| array.as_primitive::<Float64Type>().values().clone());
    let wkb = wkb.map_or_else(
        || BinaryArray::new_null(xs.len()),
        |wkb| wkb.as_binary().clone(),
    );
    assemble(values, wkb, NullBuffer::union(xs.nulls(), ys.nulls()), ty)
}

/// The bytes that each geometry was read from, or else its WKB in little-endian order.
pub fn to_wkb(array: &dyn Array) -> Result<ArrayRef> {
    let geometries = Geometries::new(array);
    let bytes = geometries.wkb_bytes() + 21 * geometries.wkb.null_count();
    check_size(bytes)?;
    let mut out = BinaryBuilder::with_capacity(array.len(), bytes);
    for stored in geometries.iter() {
        match stored {
            None => out.append_null(),
            Some(Stored::Point(point)) => out.append_value(wkb::of_point(point)),
            Some(Stored::Wkb(bytes)) => out.append_value(bytes),
        }
    }
    Ok(Arc::new(out.finish()))
}

pub struct GeometryBuilder {
    xs: Vec<f64>,
    ys: Vec<f64>,
    /// It lags behind while only plain points come.
    wkb: BinaryBuilder,
    wkb_rows: usize,
    valid: NullBufferBuilder,
    scratch: Vec<u8>,
}

impl GeometryBuilder {
    pub fn new(rows: usize) -> Self {
        GeometryBuilder {
            xs: Vec::with_capacity(rows),
            ys: Vec::with_capacity(rows),
            wkb: BinaryBuilder::with_capacity(0, 0),
            wkb_rows: 0,
            valid: NullBufferBuilder::new(rows),
            scratch: Vec::new(),
        }
    }

    #[inline]
    fn push_row(&mut self, point: Point, is_valid: bool) {
        self.xs.push(point.x);
        self.ys.push(point.y);
        self.valid.append(is_valid);
    }

    /// The coordinates repeat the last row's, which costs an index the fewest bits.
    pub fn push_null(&mut self) {
        let last = |values: &[f64]| values.last().copied().unwrap_or(0.0);
        self.push_row(Point::new(last(&self.xs), last(&self.ys)), false);
    }

    /// Adds nothing if the bytes are malformed, and then returns why.
    #[inline]
    pub fn push_wkb(&mut self, bytes: &[u8]) -> Result<Option<Malformed>> {
        match wkb::as_plain_point(bytes) {
            Some(point) => {
                self.push_row(point, true);
                Ok(None)
            }
            None => self.push_other_wkb(bytes),
        }
    }

    fn push_other_wkb(&mut self, bytes: &[u8]) -> Result<Option<Malformed>> {
        let point = match wkb::check(bytes) {
            Err(cause) => return Ok(Some(cause)),
            Ok((Kind::Point, _)) => Stored::Wkb(bytes).geometry()?.points().next(),
            Ok(_) => None,
        };
        self.push_unchecked(bytes, point)?;
        Ok(None)
    }

    /// Adds the bytes whatever they are. `point` is where they lie, if they are a point.
    pub(super) fn push_unchecked(&mut self, bytes: &[u8], point: Option<Point>) -> Result<()> {
        check_size(self.wkb.values_slice().len() + bytes.len())?;
        self.wkb.append_nulls(self.xs.len() - self.wkb_rows);
        self.wkb.append_value(bytes);
        self.push_row(point.unwrap_or(Point::new(f64::NAN, f64::NAN)), true);
        self.wkb_rows = self.xs.len();
        Ok(())
    }

    pub fn push(&mut self, geometry: Option<&Geometry>) -> Result<()> {
        let Some(geometry) = geometry else {
            self.push_null();
            return Ok(());
        };
        let mut bytes = std::mem::take(&mut self.scratch);
        bytes.clear();
        wkb::write(geometry, &mut bytes);
        if let Some(cause) = self.push_wkb(&bytes)? {
            fail!(Value, "cannot make a geometry: {cause}");
        }
        self.scratch = bytes;
        Ok(())
    }

    pub fn finish(mut self, ty: &DataType) -> Result<ArrayRef> {
        let wkb = if self.wkb_rows == 0 {
            BinaryArray::new_null(self.xs.len())
        } else {
            self.wkb.append_nulls(self.xs.len() - self.wkb_rows);
            self.wkb.finish()
        };
        assemble(
            [self.xs.into(), self.ys.into()],
            wkb,
            self.valid.finish(),
            ty,
        )
    }
}
