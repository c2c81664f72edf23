//! No join that a search can serve does quadratic work, however it is written.

use crate::harness::{Db, literal};

const ROWS: u64 = 6000;

/// Two tables of intervals in three groups. Most are short, and one in 500 is very long.
fn intervals() -> Db {
    let db = Db::new();
    for (name, step) in [("a", 7919), ("b", 104_729)] {
        db.run(&format!(
            "CREATE TABLE {name} AS SELECT range AS id, 'g' || range % 3 AS g, range * {step} % 1000003 AS lo,
                 lo + if(range % 500 = 0, 20000, 100) AS hi, lo / 1000 AS x, (range * 31 % 997)::DOUBLE AS y
             FROM range({ROWS})"
        ));
    }
    db
}

const SPELLINGS: [&str; 11] = [
    "a.g = b.g AND a.lo < b.hi AND a.hi > b.lo",
    "a.g = b.g AND NOT (a.hi <= b.lo OR a.lo >= b.hi)",
    "a.g = b.g AND greatest(a.lo, b.lo) < least(a.hi, b.hi)",
    "a.g = b.g AND abs(a.lo - b.lo) < 100",
    "a.g = b.g AND b.lo - a.lo BETWEEN 0 AND 100",
    "a.g = b.g AND a.lo >= b.lo AND (b.hi IS NULL OR a.lo < b.hi)",
    "a.g = b.g AND (b.lo BETWEEN a.lo AND a.hi OR b.hi BETWEEN a.lo AND a.hi)",
    "a.lo = b.lo OR a.hi = b.hi",
    "a.g = b.g AND distance([a.x, a.y], [b.x, b.y]) < 3",
    "sqrt(pow(a.x - b.x, 2) + pow(a.y - b.y, 2)) < 3",
    "a.g = b.g AND abs(a.x - b.x) + abs(a.y - b.y) < 3",
];

#[test]
fn every_kind_and_spelling_examines_few_pairs() {
    let db = intervals();
    for index in ["", "CREATE INDEX i ON b (g, lo, hi, x, y)"] {
        db.run(index);
        for (number, on) in SPELLINGS.into_iter().enumerate() {
            let kinds = ["", "LEFT", "RIGHT", "FULL", "SEMI", "ANTI"];
            let joins = kinds.map(|kind| format!("SELECT count(*) FROM a {kind} JOIN b ON {on}"));
            let mark = format!("SELECT count_if(EXISTS (FROM b WHERE {on})) FROM a");
            // The first spelling is tried with every kind of join, and the others each with one in turn.
            let all = joins.into_iter().chain([mark]).enumerate();
            for (_, sql) in all.filter(|(kind, _)| number == 0 || *kind == number % 7) {
                // Pairing all rows of a group would examine 2,000 for each row.
                let examined = db.work(&sql, "rows examined");
                assert!(
                    examined < 250 * ROWS,
                    "{examined}: {sql}\n{}",
                    db.plan(&sql)
                );
            }
        }
    }
}

#[test]
fn a_row_that_needs_one_match_stops_at_it() {
    let db = intervals();
    for sql in [
        "FROM a WHERE EXISTS (FROM b WHERE b.lo > a.lo AND b.id % 7 <> a.id % 7)",
        "FROM a WHERE NOT EXISTS (FROM b WHERE b.g = a.g AND b.id <> a.id)",
        "FROM (FROM a LIMIT 2000) a WHERE EXISTS (FROM b WHERE b.g = a.g AND b.lo < a.lo + b.id)",
    ] {
        let examined = db.work(sql, "rows examined");
        assert!(examined < 20 * ROWS, "{examined}: {sql}\n{}", db.plan(sql));
    }
}

#[test]
fn few_rows_search_an_index_with_more_keys_than_the_join() {
    let db = intervals();
    db.run("CREATE INDEX i ON b (g, lo, hi) INCLUDE (id)");
    let sql =
        "SELECT b.id FROM (VALUES (500), (90000)) p(at) JOIN b ON b.lo <= p.at AND p.at < b.hi";
    assert!(db.plan(sql).contains("index: i "), "{}", db.plan(sql));
    assert!(db.work(sql, "rows examined") < ROWS / 4);

    let sql = "SELECT b.lo FROM (VALUES ('g1', 500), ('g2', 90000)) p(g, at) ASOF JOIN b ON b.g = p.g AND b.lo <= p.at";
    assert!(db.plan(sql).contains("index: i "), "{}", db.plan(sql));
}

#[test]
fn a_join_leaves_an_index_that_proves_wasteful() {
    let db = intervals();
    db.run("CREATE INDEX i ON b (g) INCLUDE (*)");
    // Nothing tells the planner how many rows this has, and it is planned for the first value.
    let outer = "(SELECT 'g' || range % 3 AS g, range * 100 AS at FROM range(5000) WHERE range % 1 = 0 AND range % 2 < 2 AND range // 9999 = 0)";
    let sql = format!(
        "SELECT count(*) FROM {outer} p JOIN b ON b.g = p.g AND b.lo <= p.at AND p.at < b.hi"
    );
    let plan = db.plan(&format!("ANALYZE {sql}"));
    assert!(
        plan.contains("index: i ") && plan.contains("changed course"),
        "{plan}"
    );
    assert!(db.work(&sql, "rows examined") < 5000 * 2000 / 10);
    assert_eq!(db.rows(&sql), db.scanned(&sql).unwrap());
}

#[test]
fn the_build_side_tells_the_other_sides_scan_which_pages_to_read() {
    let (db, folder) = (Db::new(), tempfile::tempdir().unwrap());
    let path = folder.path().join("facts.parquet");
    db.write(
        &path,
        "SELECT range AS id, range % 97 AS v FROM range(400000)",
    );
    db.run(&format!("CREATE VIEW facts AS FROM {}", literal(&path)));
    db.run("CREATE TABLE wanted AS FROM (VALUES (5), (399990)) t(id)");
    for sql in [
        "SELECT sum(v) FROM facts JOIN wanted USING (id)",
        "SELECT sum(v) FROM facts WHERE id IN (FROM wanted)",
        "SELECT sum((SELECT sum(v) FROM facts WHERE facts.id = wanted.id)) FROM wanted",
    ] {
        assert_eq!(db.one(sql), (5 + 399_990 % 97).to_string());
        assert!(
            db.work(sql, "rows examined") < 100_000,
            "{}",
            db.plan(&format!("ANALYZE {sql}"))
        );
    }
}

#[test]
fn a_subquery_that_joins_tables_is_computed_once_for_each_outer_value() {
    let db = intervals();
    let sql = "SELECT count(*) FROM a WHERE a.y > (SELECT avg(c.y) FROM b JOIN b AS c USING (id) WHERE b.g = a.g)";
    assert!(
        db.work(sql, "rows examined") <= 4 * ROWS,
        "{}",
        db.plan(sql)
    );
    // Each of the three groups joins 2,000 rows with 2,000, but no outer row multiplies that.
    let sql = "SELECT count(*) FROM a WHERE EXISTS (FROM b JOIN (FROM b LIMIT 30) AS c USING (g) WHERE b.g = a.g)";
    assert_eq!(db.one(sql), ROWS.to_string());
    let plan = db.plan(&format!("ANALYZE {sql}"));
    assert!(crate::joins::most_rows(&plan) <= 10 * ROWS, "{plan}");
}

#[test]
fn a_few_outer_rows_search_an_index_in_the_order_of_an_expression() {
    let db = intervals();
    db.run("CREATE INDEX i ON b (x, y) INCLUDE (id)");
    for order in [
        "abs(x - n)",
        "abs(x - n) + abs(y - 5)",
        "angular_distance(x, y / 20, n, 1)",
    ] {
        let sql =
            format!("FROM range(5) r(n), LATERAL (SELECT id FROM b ORDER BY {order} LIMIT 1)");
        assert!(db.work(&sql, "rows examined") < ROWS, "{}", db.plan(&sql));
    }
}
