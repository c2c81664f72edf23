//! Reading Delta tables, and the indexes that follow them.

use std::fs;

use orthoql::ErrorKind;
use serde_json::json;

use super::delta_table::{
    DeltaTable, metadata, point_columns, protocol, remove, struct_type, with_inline_vector,
    write_checkpoint,
};
use super::{assert_fails, assert_survives_damage};
use crate::harness::{Db, KINDS, files_ending, literal, points};

fn totals(db: &Db, table: &str) -> String {
    db.one(&format!("SELECT count(*), sum(id) FROM {table}"))
}

#[test]
fn each_version_has_its_own_rows() {
    let (db, mut table) = (Db::new(), DeltaTable::new(point_columns("x", "id")));
    assert_eq!(totals(&db, &table.name), "0,NULL");
    let (first, second) = (table.points(0, 10), table.points(10, 10));
    table.commit(&[first.clone(), second.clone()]);
    assert_eq!(totals(&db, &table.name), "20,190");
    let masked = with_inline_vector(&second, &[0, 1, 9]);
    table.commit(&[masked.clone(), remove(&second)]);
    assert_eq!(totals(&db, &table.name), "17,150");
    table.commit(&[
        remove(&first),
        remove(&masked),
        table.with_stored_vector(&second, &[5]),
    ]);
    assert_eq!(totals(&db, &table.name), "9,130");
    assert_eq!(db.one(&format!("SELECT count(*) FROM {}", table.name)), "9");
    let place = format!(
        "SELECT file_row_number, filename FROM {} WHERE id = 16",
        table.name
    );
    assert_eq!(
        db.one(&place),
        format!("6,{}/part 10.parquet", table.root.display())
    );

    let versions = (0..4).map(|version| totals(&db, &table.at(version)));
    assert_eq!(
        versions.collect::<Vec<_>>(),
        ["0,NULL", "20,190", "17,150", "9,130"]
    );
    assert_fails(
        &db,
        &format!("FROM {}", table.at(4)),
        ErrorKind::File,
        "no version 4; the latest is 3",
    );
    assert_eq!(db.warnings(), "");
}

#[test]
fn a_restored_row_is_not_ruled_out_by_the_bounds_of_the_version_before() {
    let (db, mut table) = (Db::new(), DeltaTable::new(point_columns("x", "id")));
    let whole = table.points(0, 10);
    let mut masked = with_inline_vector(&whole, &[8, 9]);
    let tight = json!({"numRecords": 10, "tightBounds": true, "minValues": {"id": 0}, "maxValues": {"id": 7}});
    masked["add"]["stats"] = tight.to_string().into();
    let last_rows = format!("{} WHERE id > 7", table.name);
    table.commit(std::slice::from_ref(&masked));
    assert_eq!(totals(&db, &last_rows), "0,NULL");
    table.commit(&[remove(&masked), whole]);
    assert_eq!(totals(&db, &last_rows), "2,17");
}

#[test]
fn a_struct_cannot_pass_for_a_geometry() {
    let fields = [
        ("x", "x", json!("double")),
        ("y", "y", json!("double")),
        ("\u{1}geometry\u{1}", "wkb", json!("binary")),
    ];
    let table = DeltaTable::new(metadata(&[("s", "s", struct_type(&fields))], &[]));
    let sql = format!("FROM {} WHERE ST_XMin(s) > 0", table.name);
    assert_fails(&Db::new(), &sql, ErrorKind::File, "reserved for GEOMETRY");
}

#[test]
fn every_kind_of_checkpoint_stands_for_the_commits_before_it() {
    let columns = point_columns("x", "id");
    let mut table = DeltaTable::new(columns.clone());
    let (a, b, c) = (
        table.points(0, 10),
        table.points(10, 10),
        table.points(20, 10),
    );
    let b = with_inline_vector(&b, &[0]);
    table.commit(&[a.clone(), b.clone(), c.clone()]);
    table.commit(&[remove(&a)]);
    let (head, files) = ([protocol(&[]), columns, a], [b, c]);
    let file = |ending: &str| table.log_file(1, &format!("checkpoint.{ending}"));
    let check = || assert_eq!(totals(&Db::new(), &table.name), "19,380");

    fs::write(file("parquet"), "PAR1 half written").unwrap();
    check();
    fs::remove_file(file("parquet")).unwrap();
    fs::remove_file(table.log_file(0, "json")).unwrap();
    let sql = format!("FROM {}", table.name);
    write_checkpoint(&file("0000000001.0000000002.parquet"), &head);
    assert_fails(
        &Db::new(),
        &sql,
        ErrorKind::File,
        "commit 0 is no longer in its log",
    );
    write_checkpoint(&file("0000000002.0000000002.parquet"), &files);
    check();
    fs::remove_file(file("0000000001.0000000002.parquet")).unwrap();

    write_checkpoint(&file("parquet"), &[&head[..], &files].concat());
    check();
    assert_survives_damage(&file("parquet"), &sql);
    fs::remove_file(file("parquet")).unwrap();

    write_checkpoint(&table.root.join("_delta_log/_sidecars/s.parquet"), &files);
    let actions = head.iter().map(|action| format!("{action}\n"));
    fs::write(
        file("abc.json"),
        actions.collect::<String>() + r#"{"sidecar": {"path": "s.parquet"}}"#,
    )
    .unwrap();
    check();
    assert_fails(
        &Db::new(),
        &format!("FROM {}", table.at(0)),
        ErrorKind::File,
        "no longer in its log",
    );
}

#[test]
fn the_log_gives_names_types_and_partitions() {
    let place = |lat| struct_type(&[(lat, "c2", json!("double")), ("new", "c9", json!("long"))]);
    let places = json!({"type": "array", "elementType": place("deep")});
    let columns = [
        ("day", "c0", json!("date")),
        ("n", "c1", json!("long")),
        ("place", "c3", place("lat")),
        ("places", "c4", places),
        ("shape", "c5", json!("variant")),
    ];
    let (db, mut table) = (Db::new(), DeltaTable::new(metadata(&columns, &["day"])));
    let query = "SELECT 9 AS n, [{'c2': 2.5::FLOAT}] AS c4, {'gone': 1, 'c2': 1.5::FLOAT} AS c3, 7::INT AS c1";
    let (mut dated, mut undated) = (
        table.file("day=1/a.parquet", query),
        table.file("b.parquet", "SELECT 8 AS c1"),
    );
    dated["add"]["partitionValues"] = json!({"c0": "2024-02-29"});
    undated["add"]["partitionValues"] = json!({"c0": ""});
    table.commit(&[dated, undated]);
    assert_eq!(
        db.rows(&format!(
            "SELECT * EXCLUDE (shape), place.lat, typeof(n) FROM {}",
            table.name
        )),
        [
            "2024-02-29,7,{lat: 1.5, new: NULL},[{deep: 2.5, new: NULL}],1.5,BIGINT",
            "NULL,8,NULL,NULL,NULL,BIGINT"
        ]
    );
    for sql in ["SELECT shape FROM t", "SELECT n FROM t WHERE shape IS NULL"] {
        let sql = sql.replace(" t", &format!(" {}", table.name));
        assert_fails(
            &db,
            &sql,
            ErrorKind::Unsupported,
            "\"shape\" has the type variant",
        );
    }
    table.commit(&[table.file("c.parquet", "SELECT 'seven' AS c1")]);
    let sum = format!("SELECT sum(n) FROM {}", table.name);
    assert_fails(&db, &sum, ErrorKind::File, "stores \"n\" as VARCHAR");
}

#[test]
fn a_file_that_the_log_rules_out_is_not_opened() {
    let columns = [
        ("k", "k", json!("string")),
        ("at", "at", json!("timestamp")),
        ("text", "text", json!("string")),
        ("f", "f", json!("double")),
    ];
    let (db, mut table) = (Db::new(), DeltaTable::new(metadata(&columns, &["k"])));
    let query = "SELECT TIMESTAMP '2024-01-01 00:00:00.000999' AS at, 'abcdef' AS text, f
                 FROM (VALUES (0.1::FLOAT), ('NaN'::FLOAT)) AS v(f)";
    let mut actions = [
        table.file("a.parquet", query),
        json!({"add": {"path": "missing.parquet"}}),
    ];
    // As writers leave them: cut to milliseconds, to a prefix, and to the digits of a narrower type.
    let bounds = [
        json!({"at": "2024-01-01T00:00:00.000Z", "text": "abc", "f": 0.1}),
        json!({"at": "2025-01-01T00:00:00.000Z", "text": "x", "f": 5.0}),
    ];
    for ((add, bounds), key) in actions.iter_mut().zip(bounds).zip(["here", "gone"]) {
        let stats = json!({"numRecords": 2, "minValues": bounds, "maxValues": bounds, "nullCount": {"text": 0}});
        add["add"]["stats"] = stats.to_string().into();
        add["add"]["partitionValues"] = json!({"k": key});
    }
    table.commit(&actions);
    for (condition, count) in [
        ("k LIKE '%ere'", "2"),
        ("\"at\" = '2024-01-01 00:00:00.000999Z'", "2"),
        ("text = 'abcdef'", "2"),
        ("text IS NULL", "0"),
        ("f = 0.1::FLOAT", "1"),
        ("k = 'here' AND f > 100", "1"),
    ] {
        let sql = format!("SELECT count(*) FROM {} WHERE {condition}", table.name);
        assert_eq!(db.one(&sql), count, "{condition}");
    }
    assert_fails(
        &db,
        &format!("FROM {}", table.name),
        ErrorKind::File,
        "missing.parquet",
    );
}

#[test]
fn no_index_brings_a_deleted_row_back() {
    for kind in KINDS {
        let (db, mut table) = (Db::eager(), DeltaTable::new(point_columns("x", "id")));
        let (a, b, c) = (
            table.points(0, 900),
            table.points(900, 900),
            table.points(1800, 900),
        );
        table.commit(&[a.clone(), b.clone(), c.clone()]);
        let name = table.name.clone();
        db.run(&format!(
            "CREATE INDEX i ON {name} USING {kind} (x, y) INCLUDE (id)"
        ));
        let odd: Vec<_> = (1..900).step_by(2).collect();
        table.commit(&[
            remove(&a),
            remove(&c),
            with_inline_vector(&c, &odd),
            table.points(2700, 50),
        ]);
        let live = format!(
            "({}) WHERE id >= 900 AND NOT (id BETWEEN 1800 AND 2699 AND id % 2 = 1)",
            points(0, 2750)
        );
        for is_refreshed in [false, true] {
            for query in [
                "SELECT id, tag FROM t WHERE x BETWEEN 100 AND 300 AND y < 500",
                "SELECT count(*) FROM t WHERE x >= 0 AND y >= 0",
                "SELECT count(*), sum(id), min(y), max(y) FROM t WHERE x < 900",
                "SELECT x // 100, count(*) FROM t WHERE y < 900 GROUP BY 1",
                "SELECT id FROM t ORDER BY distance([x, y], [500, 500]), id LIMIT 20",
                "SELECT y FROM t ORDER BY y DESC LIMIT 9",
                "SELECT count(*) FROM range(9) AS r JOIN t ON x BETWEEN r.range AND r.range + 5 AND y < 700",
                // It fails on the deleted row 1801 alone.
                "SELECT id FROM t WHERE x >= 0 AND CAST(CASE id WHEN 1801 THEN 'a' ELSE '1' END AS INT) = 1",
            ] {
                let on = |table: &str| query.replace(" t ", &format!(" {table} "));
                let right = db.rows(&on(&format!("(FROM {live})")));
                assert_eq!(db.scanned(&on(&name)).unwrap(), right, "{query}");
                assert_eq!(db.rows(&on(&name)), right, "{kind}: {query}");
            }
            assert_eq!(
                db.warnings().contains("1 file added, 1 file removed"),
                !is_refreshed
            );
            db.run(&format!("REFRESH INDEX i ON {name}"));
        }
        let before = format!("SELECT count(*) FROM {} WHERE x >= 0", table.at(1));
        assert_eq!((db.one(&before), db.warnings()), ("2700".into(), "".into()));
    }
}

#[test]
fn a_refresh_reads_only_the_new_files_and_leaves_the_tables_folder_alone() {
    let (db, mut table) = (Db::eager(), DeltaTable::new(point_columns("x", "id")));
    let (old, name) = (table.points(0, 5000), table.name.clone());
    table.commit(std::slice::from_ref(&old));
    db.run(&format!(
        "CREATE INDEX i ON delta_scan({name}) (x, y) INCLUDE (id)"
    ));
    let segments = files_ending(table.folder.path(), "segment");
    assert!(segments.len() == 1 && !segments[0].starts_with(&table.root));

    table.commit(&[
        remove(&old),
        with_inline_vector(&old, &[3]),
        table.points(5000, 100),
    ]);
    fs::remove_file(table.root.join("part 0.parquet")).unwrap();
    let db = Db::eager();
    db.run(&format!("REFRESH INDEX i ON {name}"));
    let now = files_ending(table.folder.path(), "segment");
    assert!(now.len() == 2 && now.contains(&segments[0]));
    assert_eq!(
        totals(&db, &format!("{name} WHERE x >= 0")),
        "5099,13002447"
    );

    // The files by themselves are another table.
    let files = literal(&table.root.join("*.parquet"));
    assert_eq!(totals(&db, &format!("{files} WHERE x >= 0")), "100,504950");
    assert!(!db.warnings().contains("stale"));
}

#[test]
fn an_index_follows_a_renamed_column_and_not_its_name() {
    let (db, mut table) = (Db::eager(), DeltaTable::new(point_columns("x", "id")));
    table.commit(&[table.points(0, 3000)]);
    let name = table.name.clone();
    db.run(&format!("CREATE INDEX i ON {name} (x, y)"));
    let count = |column| format!("SELECT count(*) FROM {name} WHERE {column} < 10");
    let right = db.one(&count("x"));

    table.commit(&[point_columns("id", "x")]);
    assert_eq!(
        (db.one(&count("id")), db.one(&count("x"))),
        (right, "10".into())
    );
    assert!(db.work(&count("id"), "rows examined") < 1000);
    assert_eq!(db.warnings(), "");

    table.commit(&[metadata(
        &[("x", "another", json!("long")), ("y", "y", json!("double"))],
        &[],
    )]);
    assert_eq!(db.one(&count("x")), "0");
    assert!(db.warnings().contains("is gone"));
}

#[test]
fn a_new_table_in_the_same_folder_does_not_get_the_old_rows() {
    let (db, mut table) = (Db::eager(), DeltaTable::new(point_columns("x", "id")));
    let add = table.points(0, 10);
    table.commit(std::slice::from_ref(&add));
    db.run(&format!("CREATE INDEX i ON {} (id, y)", table.name));
    let indexed = format!("{} WHERE id >= 0", table.name);
    assert_eq!(totals(&db, &indexed), "10,45");

    let mut columns = point_columns("x", "id");
    columns["metaData"]["id"] = "another".into();
    table.file("part 0.parquet", "SELECT 1::BIGINT AS id FROM range(10)");
    fs::write(table.log_file(1, "json"), format!("{columns}\n{add}")).unwrap();
    assert_eq!(totals(&db, &indexed), "10,10");
}

#[test]
fn what_we_lack_is_refused_by_name() {
    let (db, mut table) = (Db::new(), DeltaTable::new(point_columns("x", "id")));
    let (name, all) = (table.name.clone(), format!("FROM {}", table.name));
    table.commit(&[protocol(&["catalogManaged"])]);
    assert_fails(
        &db,
        &all,
        ErrorKind::Unsupported,
        "the feature catalogManaged",
    );
    table.commit(&[json!({"protocol": {"minReaderVersion": 4}})]);
    assert_fails(&db, &all, ErrorKind::Unsupported, "reader version 4");
    table.commit(&[protocol(&[]), json!({"add": {"path": "dbfs:/a.parquet"}})]);
    assert_fails(&db, &all, ErrorKind::Unsupported, "dbfs:/a.parquet");
    for (arguments, kind, words) in [
        (
            format!("{name}, versoin = 1"),
            ErrorKind::Name,
            "\"version\"",
        ),
        (
            format!("{name}, version = 0.5"),
            ErrorKind::Type,
            "whole number",
        ),
        (format!("{name}, version = -1"), ErrorKind::Type, "negative"),
        (format!("[{name}, {name}]"), ErrorKind::Type, "one path"),
        (
            literal(table.folder.path()),
            ErrorKind::File,
            "no Delta Lake table",
        ),
    ] {
        assert_fails(&db, &format!("FROM delta_scan({arguments})"), kind, words);
    }
    db.db.disable_file_access();
    for source in [table.at(0), format!("iceberg_scan({name})"), name] {
        assert_fails(&db, &format!("FROM {source}"), ErrorKind::Denied, "");
    }
}

#[test]
fn a_damaged_log_is_an_error() {
    let mut table = DeltaTable::new(point_columns("x", "id"));
    let (add, sql) = (
        table.points(0, 10),
        format!("FROM {} WHERE id > 2", table.name),
    );
    let stored = table.with_stored_vector(&add, &[1, 2, 7]);
    table.commit(&[
        stored.clone(),
        with_inline_vector(&table.points(10, 10), &[4]),
    ]);
    assert_survives_damage(&table.log_file(0, "json"), &sql);
    assert_survives_damage(&table.log_file(1, "json"), &sql);
    assert_survives_damage(&table.root.join(DeltaTable::VECTOR_FILE), &sql);

    let mut miscounted = add.clone();
    miscounted["add"]["stats"] = r#"{"numRecords": 11}"#.into();
    for (commit, words) in [
        (String::new(), "empty"),
        (add.to_string(), "twice"),
        (
            format!("{}{miscounted}", remove(&stored)),
            "has 10 rows, but the table's log says 11",
        ),
        (
            format!("{}{}", remove(&stored), with_inline_vector(&add, &[10])),
            "deletes row 10",
        ),
    ] {
        fs::write(table.log_file(2, "json"), commit).unwrap();
        assert_fails(&Db::new(), &sql, ErrorKind::File, words);
    }
    fs::rename(table.log_file(2, "json"), table.log_file(3, "json")).unwrap();
    assert_fails(&Db::new(), &sql, ErrorKind::File, "commit 2");
}
