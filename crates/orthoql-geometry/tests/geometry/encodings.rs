//! WKB, WKT and GeoJSON.

use orthoql_geometry::{MOST_NESTING, geojson, wkb, wkt};

use crate::{any_shape, for_seeds, parse};

#[test]
fn each_encoding_gives_back_what_was_written() {
    for_seeds(300, |rng| {
        let text = any_shape(rng);
        let (geometry, mut bytes) = (parse(&text), Vec::new());
        let (mut again, mut json) = (String::new(), String::new());
        wkb::write(&geometry, &mut bytes);
        wkt::write(&geometry, &mut again);
        geojson::write(&geometry, &mut json);
        assert_eq!(again, text);
        assert_eq!(wkb::read(&bytes).unwrap(), geometry);
        assert_eq!(wkb::bounds(&bytes).unwrap(), geometry.bounds());
        assert_eq!(geojson::read(&json).unwrap(), geometry);
    });
}

#[test]
fn whatever_is_cut_short_is_refused_and_changed_bytes_do_no_harm() {
    for_seeds(60, |rng| {
        let (text, mut bytes) = (any_shape(rng), Vec::new());
        wkb::write(&parse(&text), &mut bytes);
        assert!((0..text.len()).all(|end| wkt::read(&text[..end]).is_err()));
        assert!((0..bytes.len()).all(|end| wkb::check(&bytes[..end]).is_err()));
        for _ in 0..50 {
            let mut changed = bytes.clone();
            changed[rng.usize(..bytes.len())] = rng.u8(..);
            assert_eq!(wkb::check(&changed).is_ok(), wkb::read(&changed).is_ok());
        }
    });
}

#[test]
fn big_endian_and_postgis_bytes_are_read() {
    let numbers = [1.5f64, 2.0, 3.0].map(f64::to_be_bytes);
    let bytes = [
        &[0, 0xa0, 0, 0, 1, 0, 0, 0x10, 0xe6],
        numbers.as_flattened(),
    ]
    .concat();
    assert_eq!(wkb::read(&bytes).unwrap(), parse("POINT Z (1.5 2 3)"));
}

#[test]
fn the_members_of_a_multi_form_get_its_dimensions() {
    let mut mixed = parse("MULTIPOINT Z (1 2 3)");
    mixed.parts.push(parse("POINT M (4 5 6)"));
    let mut bytes = Vec::new();
    wkb::write(&mixed, &mut bytes);
    let expected = parse("MULTIPOINT Z (1 2 3, 4 5 0)");
    assert_eq!(wkb::read(&bytes).unwrap(), expected);
}

#[test]
fn limits_are_named() {
    let nested = |depth: usize| {
        format!(
            "{}POINT (0 0){}",
            "GEOMETRYCOLLECTION (".repeat(depth),
            ")".repeat(depth)
        )
    };
    let mut bytes = Vec::new();
    wkb::write(&parse(&nested(MOST_NESTING)), &mut bytes);
    assert!(wkb::check(&bytes).is_ok());
    let collection = [1, 7, 0, 0, 0, 1, 0, 0, 0];
    let too_deep = [
        wkt::read(&nested(100_000)),
        wkb::read(&collection.repeat(100_000)),
    ];
    assert!(too_deep.iter().all(|result| {
        result
            .as_ref()
            .unwrap_err()
            .to_string()
            .contains("limit of 32")
    }));
    let huge = wkb::read(&[1, 2, 0, 0, 0, 255, 255, 255, 255]).unwrap_err();
    assert!(huge.to_string().contains("limit of 20000000"));
}
