//! A geometry as it is written: a tree of members, with coordinates at its leaves.

use crate::{Bounds, Point};

/// The numbers are those of WKB.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Point = 1,
    LineString,
    Polygon,
    MultiPoint,
    MultiLineString,
    MultiPolygon,
    GeometryCollection,
}

impl Kind {
    pub const ALL: [Kind; 7] = [
        Kind::Point,
        Kind::LineString,
        Kind::Polygon,
        Kind::MultiPoint,
        Kind::MultiLineString,
        Kind::MultiPolygon,
        Kind::GeometryCollection,
    ];

    /// As GeoJSON and GeoParquet spell it. WKT has the same in capitals.
    pub fn name(self) -> &'static str {
        match self {
            Kind::Point => "Point",
            Kind::LineString => "LineString",
            Kind::Polygon => "Polygon",
            Kind::MultiPoint => "MultiPoint",
            Kind::MultiLineString => "MultiLineString",
            Kind::MultiPolygon => "MultiPolygon",
            Kind::GeometryCollection => "GeometryCollection",
        }
    }

    /// In any letter case.
    pub fn named(name: &str) -> Option<Kind> {
        let mut kinds = Kind::ALL.into_iter();
        kinds.find(|kind| kind.name().eq_ignore_ascii_case(name))
    }

    /// The kind of its parts, if they all have one. A polygon's rings are line strings.
    pub fn part(self) -> Option<Kind> {
        match self {
            Kind::MultiPoint => Some(Kind::Point),
            Kind::Polygon | Kind::MultiLineString => Some(Kind::LineString),
            Kind::MultiPolygon => Some(Kind::Polygon),
            Kind::Point | Kind::LineString | Kind::GeometryCollection => None,
        }
    }
}

/// What each point has besides x and y. These are kept and written, but no predicate looks at them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Dimensions {
    pub z: bool,
    pub m: bool,
}

impl Dimensions {
    /// The numbers in one point.
    pub fn count(self) -> usize {
        2 + usize::from(self.z) + usize::from(self.m)
    }

    /// What follows the kind in WKT.
    pub fn suffix(self) -> &'static str {
        ["", " Z", " M", " ZM"][usize::from(self.z) + 2 * usize::from(self.m)]
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Geometry {
    pub kind: Kind,
    pub dimensions: Dimensions,
    /// Of a point or a line string: the numbers of each point in turn.
    pub ordinates: Vec<f64>,
    /// The rings of a polygon, or the members of a collection.
    pub parts: Vec<Geometry>,
}

impl Geometry {
    pub fn empty(kind: Kind, dimensions: Dimensions) -> Geometry {
        Geometry {
            kind,
            dimensions,
            ordinates: Vec::new(),
            parts: Vec::new(),
        }
    }

    /// Two NaNs make the empty point, as in WKB.
    pub fn point(point: Point) -> Geometry {
        let mut geometry = Geometry::empty(Kind::Point, Dimensions::default());
        if !(point.x.is_nan() && point.y.is_nan()) {
            geometry.ordinates = vec![point.x, point.y];
        }
        geometry
    }

    /// The polygon with these corners and no holes.
    pub fn polygon(corners: &[Point]) -> Geometry {
        let mut ring = Geometry::empty(Kind::LineString, Dimensions::default());
        let closed = corners.iter().chain(corners.first());
        ring.ordinates = closed.flat_map(|corner| [corner.x, corner.y]).collect();
        Geometry {
            parts: vec![ring],
            ..Geometry::empty(Kind::Polygon, Dimensions::default())
        }
    }

    /// Its own points, without those of its parts.
    pub fn points(&self) -> impl ExactSizeIterator<Item = Point> + Clone + '_ {
        let points = self.ordinates.chunks_exact(self.dimensions.count());
        points.map(|point| Point::new(point[0], point[1]))
    }

    /// Drops the heights and measures that `to` lacks, and adds zeros for those that only it has.
    pub(crate) fn change_dimensions(&mut self, to: Dimensions) {
        let from = std::mem::replace(&mut self.dimensions, to);
        if from == to {
            return;
        }
        let convert = |point: &[f64]| {
            let z = if from.z { point[2] } else { 0.0 };
            let m = if from.m { point[point.len() - 1] } else { 0.0 };
            let optional = [to.z.then_some(z), to.m.then_some(m)];
            [point[0], point[1]]
                .into_iter()
                .chain(optional.into_iter().flatten())
        };
        let points = self.ordinates.chunks_exact(from.count());
        self.ordinates = points.flat_map(convert).collect();
        for part in &mut self.parts {
            part.change_dimensions(to);
        }
    }

    pub fn point_count(&self) -> usize {
        self.points().len() + self.parts.iter().map(Geometry::point_count).sum::<usize>()
    }

    /// Visits each point, line string and polygon in it.
    pub fn for_each_primitive<'a>(&'a self, visit: &mut impl FnMut(&'a Geometry)) {
        match self.kind {
            Kind::Point | Kind::LineString | Kind::Polygon => visit(self),
            _ => (self.parts.iter()).for_each(|part| part.for_each_primitive(visit)),
        }
    }

    /// Empty if it has no points, or one that is not finite.
    pub fn bounds(&self) -> Bounds {
        let mut bounds = BoundsBuilder::default();
        self.for_each_primitive(&mut |primitive| {
            let rings = primitive.parts.iter().flat_map(Geometry::points);
            (primitive.points().chain(rings)).for_each(|point| bounds.add(point));
        });
        bounds.finish()
    }
}

pub(crate) struct BoundsBuilder {
    bounds: Bounds,
    is_finite: bool,
}

impl Default for BoundsBuilder {
    fn default() -> Self {
        BoundsBuilder {
            bounds: Bounds::EMPTY,
            is_finite: true,
        }
    }
}

impl BoundsBuilder {
    #[inline]
    pub fn add(&mut self, point: Point) {
        self.is_finite &= point.is_finite();
        self.bounds = self.bounds.union(&Bounds {
            min: point,
            max: point,
        });
    }

    pub fn finish(self) -> Bounds {
        match self.is_finite {
            true => self.bounds,
            false => Bounds::EMPTY,
        }
    }
}
