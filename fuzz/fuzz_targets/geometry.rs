//! Any bytes as WKB, WKT or GeoJSON. What is read must survive each encoding, and the predicates must agree.

#![no_main]

use orthoql_geometry::Predicate::{Contains, Covers, Disjoint, Intersects, Within, WithinDistance};
use orthoql_geometry::{Geometry, Kind, Shape, geojson, wkb, wkt};

/// Exact signs of extreme coordinates are slow, and two shapes take one for each pair of their edges.
const MOST_POINTS: usize = 40;

fn seeds() -> Vec<Vec<u8>> {
    let texts = [
        "POINT ZM (1 2 3 4)",
        "SRID=4326;MULTIPOINT ((1 2), EMPTY, 3e-9 4)",
        "MULTILINESTRING Z ((0 0 1, 4 4 1), (4 4 2, 0 4 2))",
        "MULTIPOLYGON (((0 0, 4 0, 4 4, 0 0), (2 1, 3 1, 3 2, 2 1)), ((4 4, 6 4, 6 0)))",
        "GEOMETRYCOLLECTION (POLYGON ((0 0, 8 0, 8 8, 0 8)), LINESTRING (0 0, 2 2, 8 2), POINT (2 2))",
    ];
    let encodings = |text: &str| {
        let geometry = wkt::read(text).unwrap();
        let json = as_text(&geometry, geojson::write);
        [text.into(), as_wkb(&geometry), json.into()]
    };
    texts.into_iter().flat_map(encodings).collect()
}

fn as_wkb(geometry: &Geometry) -> Vec<u8> {
    let mut bytes = Vec::new();
    wkb::write(geometry, &mut bytes);
    bytes
}

fn as_text(geometry: &Geometry, write: fn(&Geometry, &mut String)) -> String {
    let mut text = String::new();
    write(geometry, &mut text);
    text
}

/// Every x and y in turn.
fn coordinates(geometry: &Geometry) -> Vec<f64> {
    let own = geometry.points().flat_map(|point| [point.x, point.y]);
    own.chain(geometry.parts.iter().flat_map(coordinates))
        .collect()
}

fn is_finite(geometry: &Geometry) -> bool {
    geometry.ordinates.iter().all(|number| number.is_finite())
        && geometry.parts.iter().all(is_finite)
}

fn check_encodings(geometry: &Geometry) {
    let bytes = as_wkb(geometry);
    let again = wkb::read(&bytes).unwrap();
    assert_eq!(wkb::bounds(&bytes).unwrap(), again.bounds());
    let from_wkt = wkt::read(&as_text(geometry, wkt::write)).unwrap();
    let json = as_text(geometry, geojson::write);
    if is_finite(geometry) {
        assert_eq!(&again, geometry);
        for other in [from_wkt, geojson::read(&json).unwrap()] {
            assert_eq!(coordinates(&other), coordinates(geometry));
        }
    }
}

/// A search by boxes must find what a test of each shape does.
fn check_predicates(first: &Geometry, second: &Geometry) {
    let (a, b) = (Shape::new(first), Shape::new(second));
    for predicate in [
        Intersects,
        Disjoint,
        Contains,
        Covers,
        Within,
        WithinDistance(1.0),
    ] {
        let holds = predicate.holds(&a, &b);
        assert_eq!(predicate.converse().holds(&b, &a), holds, "{predicate:?}");
        assert!(predicate.may_hold(a.bounds(), b.bounds()) || !holds);
        assert_ne!(
            predicate.judge(&a, b.bounds()),
            Some(!holds),
            "{predicate:?}"
        );
        if let Some(point) = b.as_point() {
            assert_eq!(predicate.holds_for_point(&a, point), holds, "{predicate:?}");
        }
    }
    if let Some(distance) = a.distance(&b) {
        let (least, greatest) = a.distance_range(b.bounds());
        assert!(least <= distance && distance <= greatest);
    }
}

libfuzzer_sys::fuzz_target!(init: orthoql_fuzz::write_seeds(seeds), |bytes: &[u8]| {
    let text = str::from_utf8(bytes).unwrap_or_default();
    let read = wkb::read(bytes).or_else(|_| wkt::read(text));
    let Ok(geometry) = read.or_else(|_| geojson::read(text)) else {
        return;
    };
    check_encodings(&geometry);
    _ = (geometry.area(), geometry.length(), geometry.perimeter());
    if geometry.point_count() > MOST_POINTS {
        return;
    }
    check_predicates(&geometry, &geometry.centroid());
    check_predicates(&geometry.envelope(), &geometry);
    if let [first, .., last] = &geometry.parts[..] && geometry.kind != Kind::Polygon {
        check_predicates(first, last);
    }
});
