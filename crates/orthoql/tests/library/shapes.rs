//! Geometries and cones: an index or statistics change the work and never the answer.

use std::path::Path;
use std::sync::Arc;

use fastrand::Rng;
use orthoql::arrow::array::{Array, ArrayRef, AsArray, BinaryArray, RecordBatch, StringArray};
use orthoql::arrow::datatypes::{DataType, Field, Schema};
use orthoql::arrow::ipc::writer::FileWriter;

use crate::harness::{Db, for_seeds, literal, pick};

/// Near the origin, on a grid. A few are empty, NULL or not finite, and many are invalid.
fn shape(rng: &mut Rng, points_only: bool) -> String {
    let (x, y, size) = (rng.i32(0..40), rng.i32(0..40), *pick(rng, &[2, 4, 30]));
    let mut path = |corners: usize| {
        let corners =
            (0..corners).map(|_| format!("{} {}", x + rng.i32(0..size), y + rng.i32(0..size)));
        corners.collect::<Vec<_>>().join(", ")
    };
    let shapes = [
        format!("LINESTRING ({})", path(3)),
        format!("POLYGON (({}))", path(3)),
        format!("POLYGON (({}), ({}))", path(6), path(3)),
        format!(
            "GEOMETRYCOLLECTION (MULTIPOINT ({}), POLYGON (({})))",
            path(2),
            path(4)
        ),
    ];
    let odd = [
        "POINT EMPTY",
        "POINT (nan 3)",
        "POINT (inf 3)",
        "POINT Z (5 5 1)",
        "POINT (1e300 -1e300)",
    ];
    match rng.u8(..40) {
        0 => "NULL::GEOMETRY".into(),
        1 | 2 => format!("'{}'::GEOMETRY", pick(rng, &odd)),
        3 if !points_only => "'LINESTRING (0 0, nan 5, 9 9)'::GEOMETRY".into(),
        12.. if !points_only => format!("'{}'::GEOMETRY", pick(rng, &shapes)),
        _ => format!("ST_Point({x}, {y})"),
    }
}

fn table(db: &Db, name: &str, rows: usize, rng: &mut Rng, points_only: bool) {
    let rows: Vec<_> = (0..rows)
        .map(|id| format!("({id}, {})", shape(rng, points_only)))
        .collect();
    db.run(&format!(
        "CREATE TABLE {name} AS SELECT id, g, g.x AS x, g.y AS y FROM (VALUES {}) v(id, g)",
        rows.join(", ")
    ));
}

fn condition(rng: &mut Rng, a: &str, b: &str) -> String {
    let (a, b) = if rng.bool() { (a, b) } else { (b, a) };
    let relations = [
        "Intersects",
        "Contains",
        "Within",
        "Covers",
        "CoveredBy",
        "Disjoint",
    ];
    let reach = *pick(rng, &["0", "1", "5", "-1", "'nan'::DOUBLE", "NULL"]);
    match rng.u8(..10) {
        0 => format!("ST_DWithin({a}, {b}, {reach})"),
        1 => format!(
            "ST_Distance({a}, {b}) {} {reach}",
            pick(rng, &["<", "<=", ">"])
        ),
        2 => format!("NOT ST_{}({a}, {b})", pick(rng, &relations)),
        _ => format!("ST_{}({a}, {b})", pick(rng, &relations)),
    }
}

#[track_caller]
fn assert_same_every_way(db: &Db, sql: &str) {
    db.run("SET use_index = 'never'; SET use_statistics = false");
    let expected = db.rows(sql);
    for use_index in ["auto", "always"] {
        db.run(&format!(
            "SET use_index = '{use_index}'; SET use_statistics = true"
        ));
        assert_eq!(db.rows(sql), expected, "{sql}");
    }
}

#[test]
fn an_index_on_shapes_changes_no_answer() {
    for_seeds(3, |seed, rng| {
        let (db, folder) = (Db::new(), tempfile::tempdir().unwrap());
        table(&db, "t", 400, rng, seed % 3 != 0);
        table(&db, "u", 12, rng, false);
        let file = literal(&folder.path().join("t.parquet"));
        db.run(&format!(
            "COPY (FROM t ORDER BY ST_XMin(g)) TO {file} (ROW_GROUP_SIZE 100, PAGE_SIZE 20)"
        ));
        let (keys, own) =
            [("g", "g"), ("id, g", "g"), ("y, x", "ST_Point(x, y)")][seed as usize % 3];
        db.run(&format!(
            "CREATE INDEX i ON t ({keys}); CREATE INDEX j ON {file} ({keys}) INCLUDE (*)"
        ));
        // An index that was made for points must serve the polygons that come later.
        db.run("INSERT INTO t SELECT id + 1000, g, x, y FROM u; DELETE FROM t WHERE id % 50 = 0");
        for round in 0..24 {
            let (source, fixed) = (["t", &file][round % 2], shape(rng, false));
            let filter = match round % 8 {
                0 | 1 => format!(
                    "ST_{}({own}) < {}",
                    pick(rng, &["X", "Y", "XMin", "YMax"]),
                    rng.u8(..40)
                ),
                _ => condition(rng, own, &fixed),
            };
            assert_same_every_way(
                &db,
                &format!("SELECT id, g::VARCHAR FROM {source} WHERE {filter}"),
            );
            assert_same_every_way(
                &db,
                &format!("SELECT count(*), sum(id) FROM {source} WHERE {filter}"),
            );
            let order = format!(
                "ST_Distance({own}, {fixed}) {}",
                pick(rng, &["", "DESC", "NULLS FIRST"])
            );
            assert_same_every_way(
                &db,
                &format!("SELECT id FROM {source} ORDER BY {order}, id LIMIT 7"),
            );
        }
        for round in 0..10 {
            let (source, on) = (["t", &file][round % 2], condition(rng, own, "shape"));
            let on = format!(
                "{on} {}",
                pick(rng, &["", "", "AND id > n * 20", "AND id % 3 = n % 3"])
            );
            let kind = pick(rng, &["", "", "LEFT", "FULL", "SEMI", "ANTI"]);
            let join = format!("(SELECT id AS n, g AS shape FROM u) {kind} JOIN {source} ON {on}");
            assert_same_every_way(&db, &format!("SELECT n, count(*) FROM {join} GROUP BY n"));
            if !["SEMI", "ANTI"].contains(kind) {
                assert_same_every_way(&db, &format!("SELECT n, id FROM {join}"));
            }
        }
    });
}

/// 200 by 200 points, with an index that has each as a key.
fn grid() -> Db {
    let db = Db::new();
    db.run(
        "CREATE TABLE t AS SELECT range AS id, range % 200 AS x, range // 200 AS y, ST_Point(range % 200, range // 200) AS g FROM range(40000);
         CREATE TABLE areas AS SELECT 'POLYGON ((-1 -1, 400 -1, -1 150, -1 -1))'::GEOMETRY AS area",
    );
    db
}

#[test]
fn only_the_rows_along_a_polygons_edges_are_tested() {
    let polygon = "'POLYGON ((-1 -1, 400 -1, -1 150, -1 -1))'::GEOMETRY";
    for (keys, own) in [("g", "g"), ("y, x", "ST_Point(x, y)")] {
        let db = grid();
        db.run(&format!("CREATE INDEX i ON t ({keys}) INCLUDE (id)"));
        for sql in [
            format!("SELECT count(*), sum(id) FROM t WHERE ST_Within({own}, {polygon})"),
            format!("SELECT count(*) FROM areas JOIN t ON ST_Contains(area, {own})"),
            format!(
                "SELECT id FROM t ORDER BY ST_Distance({own}, 'LINESTRING (-9 5, -3 6)') LIMIT 3"
            ),
        ] {
            let examined = db.work(&sql, "rows examined");
            assert!(examined < 5000, "{examined} rows for {sql}");
        }
    }
}

#[test]
fn joins_without_an_index_test_few_pairs() {
    let db = grid();
    for on in [
        "ST_DWithin(a.g, b.g, 1)",
        "ST_Intersects(ST_MakeEnvelope(a.x, a.y, a.x + 1, a.y + 1), b.g)",
        "angular_distance(a.x, a.y / 4, b.x, b.y / 4) * 3600 < 90",
    ] {
        let examined = db.work(
            &format!("SELECT count(*) FROM t a JOIN t b ON {on} WHERE a.id < 1000"),
            "rows examined",
        );
        assert!(examined < 3_000_000, "{examined} rows for {on}");
    }
    let nearest = "SELECT sum(n.id) FROM t a, LATERAL (SELECT id FROM t b ORDER BY ST_Distance(a.g, b.g) LIMIT 1) n WHERE a.id < 300";
    assert_eq!(db.rows(nearest), ["44850"]);
    assert!(db.work(nearest, "rows examined") < 3_000_000);
}

#[test]
fn a_scan_skips_by_the_covering_box() {
    let (db, folder) = (grid(), tempfile::tempdir().unwrap());
    let file = literal(&folder.path().join("t.parquet"));
    db.run(&format!(
        "COPY t TO {file} (ROW_GROUP_SIZE 10000, PAGE_SIZE 1000)"
    ));
    assert_eq!(
        db.rows(&format!("SELECT count(*) FROM (FROM {file} EXCEPT FROM t)")),
        ["0"]
    );
    let sql = format!("SELECT id FROM {file} WHERE ST_Intersects(g, 'LINESTRING (3 71, 5 73)')");
    assert_eq!(db.rows(&sql), ["14203", "14404", "14605"]);
    assert!(db.work(&sql, "rows examined") <= 2000);
}

#[test]
fn cones_hold_across_ra_zero_and_at_the_poles() {
    for_seeds(3, |_, rng| {
        let db = Db::new();
        db.run(
            "CREATE TABLE s AS SELECT range AS id, (range * 137.50776 % 360)::DOUBLE AS ra, degrees(asin(range / 749.5 - 1)) AS dec FROM range(1500);
             CREATE INDEX i ON s (dec, ra)",
        );
        for _ in 0..8 {
            let (ra, dec) = (
                pick(rng, &[0.0, 359.9, 180.0, -3.0]),
                pick(rng, &[90.0, -89.0, 0.0, 41.0]),
            );
            let (angle, reach) = (
                format!("angular_distance(ra, dec, {ra}, {dec})"),
                pick(rng, &[0.0, 7.0, 100.0, 179.0]),
            );
            assert_same_every_way(&db, &format!("SELECT id FROM s WHERE {angle} <= {reach}"));
            assert_same_every_way(
                &db,
                &format!(
                    "SELECT id FROM s ORDER BY {angle} {}, id LIMIT 5",
                    pick(rng, &["", "DESC"])
                ),
            );
            let on = format!("angular_distance(a.ra, a.dec, b.ra, b.dec) * 60 <= {reach} * 60");
            assert_same_every_way(
                &db,
                &format!(
                    "SELECT count(*), sum(b.id) FROM s a JOIN s b ON {on} WHERE a.id % 149 = 0"
                ),
            );
        }
        assert!(db.warnings().is_empty());
    });
}

#[test]
fn a_latitude_beyond_the_pole_gets_one_warning() {
    let db = Db::eager();
    db.run("CREATE TABLE s AS SELECT range * 0.3e0 AS ra, range * 0.01e0 AS dec FROM range(1000); CREATE INDEX i ON s (ra, dec)");
    for (sql, named) in [
        (
            "SELECT angular_distance(12.4, 187.7, 0, 0)",
            "declination 187.7",
        ),
        (
            "FROM s WHERE angular_distance(ra, dec, 12.4, 187.7) < 0.001",
            "declination 187.7",
        ),
        (
            "FROM s WHERE angular_distance(dec, ra, 5, 5) < 0.001",
            "(ra1, dec1, ra2, dec2)",
        ),
        (
            "FROM s WHERE haversine_km(dec, ra, 105.8, 21) < 1",
            "latitude 105.8",
        ),
        (
            "FROM s ORDER BY haversine_km(dec, ra, 105.8, 21) LIMIT 1",
            "latitude 105.8",
        ),
    ] {
        db.rows(sql);
        let warnings = db.warnings();
        assert!(
            warnings.lines().count() == 1 && warnings.contains(named),
            "{sql}: {warnings:?}"
        );
    }
}

fn geoarrow_batch(shapes: Vec<&[u8]>) -> RecordBatch {
    let metadata = [
        ("ARROW:extension:name", "geoarrow.wkb"),
        ("ARROW:extension:metadata", r#"{"crs":"EPSG:3857"}"#),
    ];
    let field = Field::new("g", DataType::Binary, true)
        .with_metadata(metadata.map(|(k, v)| (k.into(), v.into())).into());
    let column = Arc::new(BinaryArray::from(shapes)) as ArrayRef;
    RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![column]).unwrap()
}

#[test]
fn a_program_gets_the_bytes_that_it_gave_with_their_reference_system() {
    let big_endian = [
        &[0, 0, 0, 0, 1],
        &1f64.to_be_bytes()[..],
        &2f64.to_be_bytes(),
    ]
    .concat();
    let (db, batch) = (Db::new(), geoarrow_batch(vec![&big_endian]));
    db.db.register_batches("t", vec![batch.clone()]).unwrap();
    assert_eq!(
        db.rows("SELECT g::VARCHAR, g.y, ST_CRS(g) FROM t"),
        ["POINT (1 2),2.0,EPSG:3857"]
    );
    let result = db
        .db
        .query("FROM t")
        .unwrap()
        .next_batch()
        .unwrap()
        .unwrap();
    assert_eq!(result.schema(), batch.schema());
    assert_eq!(result.column(0).as_binary::<i32>().value(0), big_endian);
    assert_eq!(result.column(0).len(), 1);
}

#[test]
fn a_column_that_is_marked_as_wkt_stays_text() {
    let field = Field::new("g", DataType::Utf8, true)
        .with_metadata([("ARROW:extension:name".into(), "geoarrow.wkt".into())].into());
    let column = Arc::new(StringArray::from(vec!["point(1.0 2)"])) as ArrayRef;
    let batch = RecordBatch::try_new(Arc::new(Schema::new(vec![field])), vec![column]).unwrap();
    let db = Db::new();
    db.db.register_batches("t", vec![batch]).unwrap();
    assert_eq!(
        db.rows("SELECT g, length(g), ST_Y(ST_GeomFromText(g)) FROM t WHERE g LIKE 'point%'"),
        ["point(1.0 2),12,2.0"]
    );
}

/// A file whose third row is cut short.
fn file_with_a_malformed_shape(folder: &Path) -> String {
    let (path, empty) = (folder.join("cut.arrow"), [1, 2, 0, 0, 0, 0, 0, 0, 0]);
    let point = [&[1, 1, 0, 0, 0], &[0; 16][..]].concat();
    let batch = geoarrow_batch(vec![&point, &empty, &empty[..2]]);
    let mut writer =
        FileWriter::try_new(std::fs::File::create(&path).unwrap(), &batch.schema()).unwrap();
    writer.write(&batch).and_then(|()| writer.finish()).unwrap();
    literal(&path)
}

#[test]
fn a_malformed_shape_is_named_with_its_file_and_row() {
    let (db, folder) = (Db::new(), tempfile::tempdir().unwrap());
    let (file, copy) = (
        file_with_a_malformed_shape(folder.path()),
        literal(&folder.path().join("cut.parquet")),
    );
    db.run(&format!("COPY (FROM {file}) TO {copy}"));
    for sql in [
        "SELECT ST_AsText(g) FROM #",
        "SELECT ST_X(g) FROM #",
        "SELECT g.x FROM #",
        "SELECT ST_Area(g) FROM (FROM # ORDER BY hex(g) LIMIT 9)",
        "SELECT count(*) FROM # WHERE ST_Intersects(g, 'POINT (7 7)')",
        "SELECT count(*) FROM # a JOIN # b ON ST_DWithin(a.g, b.g, 1)",
        "CREATE INDEX i ON # (g)",
    ] {
        for source in [&file, &copy] {
            let error = db.fails(&sql.replace('#', source)).to_string();
            assert!(
                error.contains(&format!(
                    "{source}: column \"g\", row 3: malformed WKB: it is cut short"
                )),
                "{sql}: {error}"
            );
        }
    }
}

#[test]
fn a_struct_in_a_file_cannot_pass_for_a_geometry() {
    let (db, folder) = (Db::new(), tempfile::tempdir().unwrap());
    let path = folder.path().join("t.parquet");
    let rows = "SELECT {'x': 1e0, 'y': 2e0, '_geometry_': ''::BLOB} AS s";
    db.run(&format!("COPY ({rows}) TO {}", literal(&path)));
    let mut bytes = std::fs::read(&path).unwrap();
    while let Some(at) = bytes.windows(10).position(|name| name == b"_geometry_") {
        bytes[at..at + 10].copy_from_slice(b"\x01geometry\x01");
    }
    std::fs::write(&path, bytes).unwrap();
    let error = db.fails(&format!("FROM {} WHERE ST_XMin(s) > 0", literal(&path)));
    assert!(error.to_string().contains("is reserved"), "{error}");
}

#[test]
fn the_bytes_of_a_malformed_shape_can_be_read() {
    let (db, folder) = (Db::new(), tempfile::tempdir().unwrap());
    let (file, copy) = (
        file_with_a_malformed_shape(folder.path()),
        literal(&folder.path().join("copy.parquet")),
    );
    let mut all = db.db.query(&format!("FROM {file}")).unwrap();
    let batch = all.next_batch().unwrap().unwrap();
    assert_eq!(batch.column(0).as_binary::<i32>().value(2), [1, 2]);
    db.db.register_batches("given", vec![batch]).unwrap();
    db.run(&format!(
        "CREATE TABLE t AS SELECT octet_length(g) AS size, g, [{{'g': g}}] AS nested FROM {file};
         CREATE INDEX i ON t (size) INCLUDE (*);
         COPY (SELECT size, g FROM t) TO {copy}; CREATE INDEX j ON {copy} (size) INCLUDE (g);
         SET use_index = 'always'"
    ));
    for source in [&file, &copy, "given", "t"] {
        let sql = format!(
            r"SELECT g::VARCHAR, hex(g::BLOB), g IS NULL, TRY_CAST(g::BLOB AS GEOMETRY) IS NULL
              FROM {source} WHERE g = '\x01\x02'::BLOB"
        );
        assert_eq!(db.rows(&sql), [r"\x01\x02,0102,false,true"]);
    }
    assert_same_every_way(&db, "SELECT hex(nested[1].g) FROM t WHERE size < 10");
    for source in [&copy, "t"] {
        assert_same_every_way(&db, &format!("SELECT hex(g) FROM {source} WHERE size < 10"));
        for use_index in ["never", "always"] {
            db.run(&format!("SET use_index = '{use_index}'"));
            for shown in ["g.x", "ST_Y(g)", "ST_XMin(g)"] {
                let error = db.fails(&format!("SELECT {shown} FROM {source} WHERE size < 10"));
                assert!(error.to_string().contains("malformed WKB"), "{error}");
            }
        }
    }
}
