//! The order of joins, and rows as the keys of subqueries.

use crate::harness::{Db, for_seeds, literal};

#[test]
fn tables_are_joined_along_their_keys() {
    let (db, folder) = (Db::new(), tempfile::tempdir().unwrap());
    for (name, rows) in [
        ("nations", "range AS id, 'n' || range AS name FROM range(5)"),
        ("sellers", "range AS id, range % 5 AS nation FROM range(100)"),
        ("buyers", "range AS id, range % 5 AS nation FROM range(500)"),
        ("orders", "range AS id, range % 500 AS buyer FROM range(5000)"),
        ("items", "range // 4 AS order_id, range * 7 % 97 AS seller FROM range(20000)"),
    ] {
        let path = folder.path().join(format!("{name}.parquet"));
        db.write(&path, &format!("SELECT {rows}"));
        db.run(&format!("CREATE VIEW {name} AS FROM {}", literal(&path)));
    }
    let sql = "SELECT count(*) FROM sellers s, items i, orders o, buyers b, nations m, nations n
               WHERE s.id = i.seller AND o.id = i.order_id AND b.id = o.buyer AND s.nation = m.id AND b.nation = n.id
                 AND ((m.name = 'n1' AND n.name = 'n2') OR (m.name = 'n2' AND n.name = 'n1'))";
    let plan = db.plan(&format!("ANALYZE {sql}"));
    let yielded = plan.lines().filter_map(|line| line.split_once("(rows: ")?.1.trim_end_matches(')').parse().ok());
    assert!(yielded.max().is_some_and(|rows: u64| rows <= 50_000), "{plan}");
}

#[test]
fn a_row_in_a_subquery_has_three_values() {
    for_seeds(20, |_, rng| {
        let (db, nulls) = (Db::new(), rng.u8(..4));
        for (name, rows) in [("t", 40), ("u", rng.usize(1..6))] {
            let mut field = || if rng.u8(..10) < nulls { "NULL".to_owned() } else { rng.u8(..3).to_string() };
            let rows: Vec<_> = (0..rows).map(|id| format!("({id}, {}, {}, {})", field(), field(), field())).collect();
            db.run(&format!("CREATE TABLE {name} (id INT, a INT, b TEXT, c DOUBLE)"));
            db.run(&format!("INSERT INTO {name} VALUES {}", rows.join(", ")));
        }
        let spelled_out = "SELECT t.id, CASE WHEN bool_or(equal) THEN true WHEN count(equal) = count(*) THEN false END
                           FROM t, LATERAL (SELECT t.a = u.a AND t.b = u.b AND t.c = u.c AS equal FROM u) GROUP BY 1";
        for filter in ["TRUE", "u.id < t.id + 9"] {
            let sql = format!("SELECT id, (a, b, c) IN (SELECT a, b, c FROM u WHERE {filter}) FROM t");
            assert_eq!(db.rows(&sql), db.rows(spelled_out), "{filter}");
        }
    });
}

#[test]
fn a_correlated_subquery_that_joins_reads_its_tables_once() {
    let db = Db::new();
    db.run(
        "CREATE TABLE buyers AS SELECT range AS id, range % 50 AS budget FROM range(300);
         CREATE TABLE orders AS SELECT range AS id, range % 400 AS buyer FROM range(1200);
         CREATE TABLE items AS SELECT range // 2 AS order_id, range * 7 % 97 AS price FROM range(2000)",
    );
    for join in
        ["JOIN items ON order_id = o.id WHERE price < b.budget", "LEFT JOIN items ON order_id = o.id WHERE true"]
    {
        let rows = format!("FROM orders o {join} AND o.buyer = b.id");
        let sql = format!("SELECT id FROM buyers b WHERE EXISTS ({rows})");
        assert_eq!(db.work(&sql, "rows examined"), 300 + 1200 + 2000, "{}", db.plan(&sql));
        assert_eq!(db.rows(&sql), db.rows(&format!("SELECT DISTINCT b.id {}", rows.replace("FROM", "FROM buyers b,"))));
    }
    let apart = "FROM buyers b WHERE EXISTS (FROM orders o, items WHERE o.buyer = b.id AND price = b.budget)";
    assert!(!db.plan(apart).contains("(exists)"), "all orders would meet all items");
}
