//! Scores of rows, and bounds on the scores of boxes, eight at a time.
//!
//! Euclidean bounds need no margin: they apply the metric's own operations to a box's nearest and farthest corners,
//! and rounding never reverses an order. Bounds on the sphere come from interval arithmetic with a polynomial sine,
//! widened to cover both its error and the metric's; only rows that they leave in doubt pay for the real formula.

use crate::keys::with_key;
use crate::metric::haversine;
use crate::node::{Boxes, Reader, Subtree};
use crate::simd::{Simd, first_bits};
use crate::{Damaged, Target};

/// What is known of the scores in eight boxes.
pub(crate) struct Reach<S: Simd> {
    /// No score is less. Never NaN or negative.
    pub near: S::Floats,
    /// No score is greater, in the lanes of `all`.
    pub far: S::Floats,
    /// The lanes in which some row may have a score.
    pub some: u8,
    /// The lanes in which every row has one.
    pub all: u8,
}

/// One value for each row of a leaf.
pub(crate) type LeafValues = [[f64; 8]; 8];

#[inline(always)]
pub(crate) fn reach<S: Simd>(simd: S, reader: Reader<'_>, target: &Target, boxes: Boxes<'_>) -> Reach<S> {
    let zero = simd.splat(0.0);
    let mut reach = Reach { near: zero, far: zero, some: u8::MAX, all: u8::MAX };
    if target.on_sphere {
        let north = extent(simd, reader, boxes, target.terms[0], &mut reach);
        let east = extent(simd, reader, boxes, target.terms[1], &mut reach);
        let bounded;
        (reach.near, reach.far, bounded) = haversine_bounds(simd, target, north, east);
        reach.all &= bounded;
        return reach;
    }
    for &term in &target.terms {
        let (low, high) = extent(simd, reader, boxes, term, &mut reach);
        let centre = simd.splat(term.1);
        let gap = simd.max(simd.max(low - centre, centre - high), zero);
        let span = simd.max(high - centre, centre - low);
        reach.near = reach.near + gap * gap;
        reach.far = reach.far + span * span;
    }
    reach
}

/// The least and greatest coordinates of the boxes on one axis.
#[inline(always)]
fn extent<S: Simd>(
    simd: S,
    reader: Reader<'_>,
    boxes: Boxes<'_>,
    (axis, centre): (usize, f64),
    reach: &mut Reach<S>,
) -> (S::Floats, S::Floats) {
    let (low, mut high) = boxes.axis(simd, axis);
    let Some(ruler) = &reader.layout.axes[axis].ruler else {
        (reach.some, reach.all) = (0, 0);
        return (simd.splat(0.0), simd.splat(0.0));
    };
    if !centre.is_finite() {
        reach.all = 0;
        reach.some &= if centre.is_nan() { 0 } else { u8::MAX };
    }
    if ruler.has_gaps {
        let last = simd.splat_key(ruler.last);
        reach.some &= simd.keys_le(low, last);
        reach.all &= simd.keys_le(high, last);
        high = simd.min_keys(high, last);
    }
    (ruler.coordinates(simd, low), ruler.coordinates(simd, high))
}

/// Fills `out` with a leaf's coordinates on one axis, or adds their squared distances from `centre` to it.
/// Returns the rows that have a coordinate.
#[inline(always)]
fn read_axis<S: Simd>(
    simd: S,
    reader: Reader<'_>,
    leaf: Subtree,
    axis: usize,
    centre: Option<f64>,
    out: &mut LeafValues,
) -> Result<u64, Damaged> {
    let layout = &reader.layout.axes[axis];
    let Some(ruler) = &layout.ruler else { return Ok(0) };
    with_key!(layout.width, K => {
        let keys = reader.keys::<K>(axis, leaf)?;
        for (keys, slot) in keys.chunks(8).zip(out) {
            let mut values = ruler.coordinates(simd, simd.keys(keys));
            if let Some(centre) = centre {
                let difference = values - simd.splat(centre);
                values = simd.floats(*slot) + difference * difference;
            }
            *slot = simd.array(values);
        }
        Ok(if ruler.has_gaps { simd.within(keys, 0, crate::keys::Key::narrow(ruler.last)) } else { u64::MAX })
    })
}

/// The squared distances of a leaf's rows, and the rows for which they mean something.
#[inline(always)]
pub(crate) fn squares<S: Simd>(
    simd: S,
    reader: Reader<'_>,
    target: &Target,
    leaf: Subtree,
    out: &mut LeafValues,
) -> Result<u64, Damaged> {
    *out = [[0.0; 8]; 8];
    let mut rows = first_bits(leaf.len());
    for &(axis, centre) in &target.terms {
        rows &= read_axis(simd, reader, leaf, axis, Some(centre), out)?;
    }
    Ok(rows)
}

/// The rows whose value is at most `limit`.
#[inline(always)]
pub(crate) fn at_most<S: Simd>(simd: S, values: &LeafValues, limit: f64) -> u64 {
    let mut rows = 0;
    for (chunk, &values) in values.iter().enumerate() {
        rows |= u64::from(simd.le(simd.floats(values), simd.splat(limit))) << (8 * chunk);
    }
    rows
}

/// A leaf's rows as places on the sphere.
pub(crate) struct Places {
    latitudes: LeafValues,
    longitudes: LeafValues,
    /// Bounds on each row's score.
    pub near: LeafValues,
    pub far: LeafValues,
    /// The rows that have both coordinates.
    pub rows: u64,
    /// The rows for which `far` holds.
    pub bounded: u64,
}

impl Places {
    #[inline(always)]
    pub fn read<S: Simd>(simd: S, reader: Reader<'_>, target: &Target, leaf: Subtree) -> Result<Places, Damaged> {
        let zeros = [[0.0; 8]; 8];
        let rows = first_bits(leaf.len());
        let mut places = Places { latitudes: zeros, longitudes: zeros, near: zeros, far: zeros, rows, bounded: 0 };
        places.rows &= read_axis(simd, reader, leaf, target.terms[0].0, None, &mut places.latitudes)?;
        places.rows &= read_axis(simd, reader, leaf, target.terms[1].0, None, &mut places.longitudes)?;
        for chunk in 0..leaf.len().div_ceil(8) {
            let (north, east) = (simd.floats(places.latitudes[chunk]), simd.floats(places.longitudes[chunk]));
            let (near, far, bounded) = haversine_bounds(simd, target, (north, north), (east, east));
            (places.near[chunk], places.far[chunk]) = (simd.array(near), simd.array(far));
            places.bounded |= u64::from(bounded) << (8 * chunk);
        }
        Ok(places)
    }

    pub fn score(&self, target: &Target, row: usize) -> f64 {
        let (latitude, longitude) = (self.latitudes.as_flattened()[row], self.longitudes.as_flattened()[row]);
        haversine(latitude, longitude, target.terms[0].1, target.terms[1].1)
    }
}

/// Bounds on the haversine from `target` to anywhere in the boxes, and the lanes where it cannot be NaN.
#[inline(always)]
fn haversine_bounds<S: Simd>(
    simd: S,
    target: &Target,
    north: (S::Floats, S::Floats),
    east: (S::Floats, S::Floats),
) -> (S::Floats, S::Floats, u8) {
    let (latitude, longitude) = (simd.splat(target.terms[0].1), simd.splat(target.terms[1].1));
    let (one, two) = (simd.splat(1.0), simd.splat(2.0));
    let across = haversine_range(simd, north.0 - latitude, north.1 - latitude);
    let along = haversine_range(simd, east.0 - longitude, east.1 - longitude);
    let parallels = haversine_range(simd, north.0, north.1);
    // Past the poles either cosine is negative, so neither product is known to be the lesser.
    let cosine = simd.splat(target.latitude_cosine);
    let products = (cosine * (one - two * parallels.0), cosine * (one - two * parallels.1));
    let (least, greatest) = (simd.min(products.0, products.1), simd.max(products.0, products.1));
    let margin = simd.splat(1e-10) * (across.1 + along.1) + simd.splat(1e-300);
    let near = across.0 + simd.min(least * along.0, least * along.1) - margin;
    let far = across.1 + simd.max(greatest * along.0, greatest * along.1) + margin;
    let size = simd.abs(north.0) + simd.abs(north.1) + simd.abs(east.0) + simd.abs(east.1);
    let bounded = simd.le(size + simd.abs(latitude) + simd.abs(longitude), simd.splat(1e300));
    (simd.max(near, simd.splat(0.0)), simd.max(far, simd.splat(0.0)), bounded)
}

/// The least and greatest haversine of the angles from `low` to `high` degrees.
#[inline(always)]
fn haversine_range<S: Simd>(simd: S, low: S::Floats, high: S::Floats) -> (S::Floats, S::Floats) {
    let (half, turn) = (simd.splat(0.5), simd.splat(360.0));
    let middle = low * half + high * half;
    let radius = (high - low) * half + (simd.abs(low) + simd.abs(high)) * simd.splat(1e-14);
    let angle = simd.abs(middle - simd.round(middle * simd.splat(1.0 / 360.0)) * turn);
    // An infinite end makes these NaN, and then `max` and `min` choose the whole range.
    let least = simd.min(simd.max(angle - radius, simd.splat(0.0)), simd.splat(180.0));
    (half_sine_squared(simd, least), half_sine_squared(simd, simd.min(angle + radius, simd.splat(180.0))))
}

/// For 0 to 180 degrees, by Taylor's series, to about 13 digits.
#[inline(always)]
fn half_sine_squared<S: Simd>(simd: S, degrees: S::Floats) -> S::Floats {
    const FACTORIALS: [f64; 9] =
        [355687428096000.0, -1307674368000.0, 6227020800.0, -39916800.0, 362880.0, -5040.0, 120.0, -6.0, 1.0];
    let angle = degrees * simd.splat(std::f64::consts::PI / 360.0);
    let square = angle * angle;
    let mut sum = simd.splat(1.0 / FACTORIALS[0]);
    for factorial in &FACTORIALS[1..] {
        sum = sum * square + simd.splat(1.0 / factorial);
    }
    square * (sum * sum)
}
