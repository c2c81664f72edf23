//! What a query asks for: boxes of keys, and balls round a target.

use smallvec::SmallVec;

use crate::Damaged;
use crate::layout::Layout;
use crate::metric::{EARTH_RADIUS_KM, arc_km};

/// The most boxes that a region is meant to hold. Each one is tested against the root.
pub const MAX_BOXES: usize = 4096;

/// A point to measure distances from, and the metric to measure them in.
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    pub(crate) on_sphere: bool,
    /// Axes with their coordinates. On the sphere: latitude, then longitude.
    pub(crate) terms: SmallVec<[(usize, f64); 4]>,
    pub(crate) latitude_cosine: f64,
}

impl Target {
    /// For [`euclidean`](crate::metric::euclidean) over (axis, coordinate) pairs, summed in this order.
    #[inline]
    pub fn point(terms: impl IntoIterator<Item = (usize, f64)>) -> Target {
        Target {
            on_sphere: false,
            terms: terms.into_iter().collect(),
            latitude_cosine: 1.0,
        }
    }

    /// For [`haversine_km`](crate::metric::haversine_km), in either argument order. Each is (axis, degrees).
    pub fn place(latitude: (usize, f64), longitude: (usize, f64)) -> Target {
        Target {
            on_sphere: true,
            terms: [latitude, longitude].into_iter().collect(),
            latitude_cosine: latitude.1.to_radians().cos(),
        }
    }

    /// Searches compare *scores*, which grow with the distance and cost less: its square, or its haversine.
    #[inline]
    pub(crate) fn distance(&self, score: f64) -> f64 {
        if self.on_sphere {
            arc_km(score)
        } else {
            score.sqrt()
        }
    }

    /// Scores up to the first are surely within `radius`, and scores past the second surely not.
    #[inline]
    pub(crate) fn scores_at(&self, radius: f64) -> (f64, f64) {
        if radius.is_nan() || radius < 0.0 {
            (-1.0, -1.0)
        } else if radius == f64::INFINITY {
            (radius, radius)
        } else if self.on_sphere {
            let sine = (radius / (2.0 * EARTH_RADIUS_KM))
                .min(std::f64::consts::FRAC_PI_2)
                .sin();
            (
                sine * sine * (1.0 - 1e-12) - f64::MIN_POSITIVE,
                sine * sine * (1.0 + 1e-12) + f64::MIN_POSITIVE,
            )
        } else {
            // The greatest square whose root rounds to no more than the radius is a step or two away.
            let mut square = radius * radius;
            while square.sqrt() > radius {
                square = square.next_down();
            }
            while square.next_up().sqrt() <= radius {
                square = square.next_up();
            }
            (square, square)
        }
    }

    /// A bit for each.
    #[inline]
    pub(crate) fn axes(&self) -> u16 {
        let terms = self.terms.iter();
        terms.fold(0, |axes, term| axes | 1 << (term.0 % crate::MAX_AXES))
    }

    pub(crate) fn check(&self, layout: &Layout) -> Result<(), Damaged> {
        if self.terms.iter().all(|&(axis, _)| axis < layout.axes.len()) {
            Ok(())
        } else {
            Err(WRONG_AXES)
        }
    }
}

pub(crate) const WRONG_AXES: Damaged = Damaged("a tree lacks the axes of its index");

#[derive(Clone, Debug)]
pub(crate) struct Ball {
    pub centre: Target,
    pub radius: f64,
    /// See [`Target::scores_at`].
    pub scores: (f64, f64),
}

/// A union of boxes, which may overlap, intersected with any number of balls. Membership is exact.
#[derive(Clone, Debug)]
pub struct Region {
    axes: usize,
    /// Box after box, axis after axis.
    bounds: SmallVec<[(u64, u64); 4]>,
    boxes: usize,
    pub(crate) balls: Vec<Ball>,
}

impl Region {
    /// A region with no box, and so no rows, for a tree of `axes` keys.
    pub fn new(axes: usize) -> Region {
        Region {
            axes,
            bounds: SmallVec::new(),
            boxes: 0,
            balls: Vec::new(),
        }
    }

    /// One box that holds every key.
    pub fn everything(axes: usize) -> Region {
        let mut region = Region::new(axes);
        region.add_box([]);
        region
    }

    /// Removes all boxes and balls, and keeps their memory.
    pub fn clear(&mut self) {
        self.bounds.clear();
        self.boxes = 0;
        self.balls.clear();
    }

    /// Adds the keys from the first bound to the second, both included, on each axis in turn. Axes left out at the
    /// end are unbounded. A box with reversed bounds holds nothing.
    #[inline]
    pub fn add_box(&mut self, bounds: impl IntoIterator<Item = (u64, u64)>) {
        let mut bounds = bounds.into_iter().fuse();
        for _ in 0..self.axes {
            let (low, high) = bounds.next().unwrap_or((0, u64::MAX));
            if low > high {
                return self.bounds.truncate(self.boxes * self.axes);
            }
            self.bounds.push((low, high));
        }
        self.boxes += 1;
    }

    /// Keeps only rows whose distance from `centre` is `<= radius`; for `<`, pass `radius.next_down()`.
    /// A distance or radius that is NULL or NaN matches nothing. The region still needs a box.
    pub fn add_ball(&mut self, centre: Target, radius: f64) {
        self.balls.push(Ball {
            scores: centre.scores_at(radius),
            centre,
            radius,
        });
    }

    /// Its part whose keys on `axis` lie from `low` to `high`.
    pub fn clipped(&self, axis: usize, (low, high): (u64, u64)) -> Region {
        let mut clipped = Region::new(self.axes);
        clipped.balls = self.balls.clone();
        for index in 0..self.boxes {
            let sides = self.bounds(index).iter().enumerate();
            clipped.add_box(sides.map(|(at, side)| match at == axis {
                true => (side.0.max(low), side.1.min(high)),
                false => *side,
            }));
        }
        clipped
    }

    /// The least and the greatest key on `axis` that any of its boxes allows, among those from `low` to `high`.
    pub fn extent(&self, axis: usize, (low, high): (u64, u64)) -> (u64, u64) {
        let sides = (0..self.boxes).map(|index| self.bounds(index)[axis]);
        let hull = sides.fold((u64::MAX, 0), |a, b| (a.0.min(b.0), a.1.max(b.1)));
        (hull.0.max(low), hull.1.min(high))
    }

    pub fn box_count(&self) -> usize {
        self.boxes
    }

    #[inline(always)]
    pub(crate) fn bounds(&self, index: usize) -> &[(u64, u64)] {
        &self.bounds[index * self.axes..][..self.axes]
    }

    /// Its range on each axis, if it is exactly one box.
    #[inline(always)]
    pub(crate) fn only_box(&self) -> Option<&[(u64, u64)]> {
        (self.boxes == 1).then(|| self.bounds(0))
    }

    #[inline]
    pub(crate) fn check(&self, layout: &Layout) -> Result<(), Damaged> {
        if self.axes != layout.axes.len() {
            return Err(WRONG_AXES);
        }
        self.balls
            .iter()
            .try_for_each(|ball| ball.centre.check(layout))
    }
}
