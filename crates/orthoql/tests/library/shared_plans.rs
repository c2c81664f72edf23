//! A query that uses the plan of an earlier one, with other literals, gets the answer that its own plan would give.

use orthoql::arrow::datatypes::SchemaRef;
use orthoql::{Error, Rows};

use crate::harness::{Db, for_seeds, lines, literal, pick, points};

const COLUMNS: [&str; 11] = [
    "tiny", "small", "big", "single", "real", "money", "day", "second", "instant", "word",
    "big + 1",
];

const NUMBERS: [&str; 16] = [
    "0",
    "3",
    "17",
    "127",
    "128",
    "300",
    "2147483648",
    "18446744073709551616",
    "0.0",
    "0.1",
    "2.5",
    "3.000",
    "12.125",
    "1e1",
    "1e400",
    "1_0",
];

const STRINGS: [&str; 9] = [
    "'3'",
    "'2.5'",
    "'w7'",
    "'it''s'",
    "'nan'",
    "'2024-03-10'",
    "'2024-03-10 02:30:00'",
    "'2024-03-10 05:00:00.5'",
    "'2024-03-12 00:00:00+02'",
];

/// `@` is a column, `#` a number and `$` a string.
const QUERIES: [&str; 14] = [
    "SELECT id FROM t WHERE @ < #",
    "SELECT id FROM t WHERE -# = @ OR @ >= $",
    "SELECT id FROM t WHERE @ BETWEEN # AND #",
    "SELECT id FROM t WHERE @ NOT BETWEEN $ AND $",
    "SELECT id FROM t WHERE # BETWEEN @ AND #",
    "SELECT id FROM t WHERE @ IS DISTINCT FROM $",
    "SELECT id FROM t WHERE @ > DATE $",
    "SELECT id FROM t WHERE @ <= $::TIMESTAMPTZ",
    "SELECT id, @ - # AS d, @ + #, @ > # AS above FROM t",
    "SELECT id FROM t WHERE # - @ < #",
    "SELECT id FROM t ORDER BY distance([real, single], [#, -#]), id LIMIT 3",
    "SELECT id FROM t WHERE haversine_km(real, single, #, #) < #",
    "SELECT @ > # AS above, count(*) FROM t WHERE @ <> # GROUP BY 1",
    "SELECT count(*) FILTER (@ < #) AS few FROM t WHERE CASE WHEN @ > # THEN @ < $ END",
];

fn outcome(rows: Result<Rows, Error>) -> Result<(SchemaRef, Vec<String>), String> {
    let answer = rows.and_then(|rows| Ok((rows.schema(), lines(rows)?)));
    let (schema, mut lines) = answer.map_err(|error| error.to_string())?;
    lines.sort();
    Ok((schema, lines))
}

#[test]
fn any_literals_give_the_types_the_rows_and_the_errors_of_a_new_plan() {
    for_seeds(4, |seed, rng| {
        let db = Db::eager();
        db.run(
            "SET TimeZone = 'America/New_York';
             CREATE TABLE t AS SELECT range AS id, (range * 7 - 128)::TINYINT AS tiny, range::UTINYINT AS small,
                 nullif(range, 5) * 3 AS big, (range / 10)::FLOAT AS single, range / 8 AS real,
                 (range / 4)::DECIMAL(9, 2) AS money, DATE '2024-03-01' + range::INT AS day,
                 (TIMESTAMP '2024-03-10' + to_hours(range))::TIMESTAMP_S AS second,
                 TIMESTAMPTZ '2024-03-10' + to_hours(range) AS instant, 'w' || range AS word
             FROM range(30)",
        );
        if seed % 2 == 0 {
            db.run("CREATE INDEX i ON t (real, single, big, day, tiny)");
        }
        let mut answered = 0;
        for query in QUERIES.iter().cycle().take(6 * QUERIES.len()) {
            let mut fill = |query: &str, mark: char, items: &[&str]| {
                let mut parts = query.split(mark);
                let first = parts.next().unwrap().to_owned();
                parts.fold(first, |text, part| text + *pick(rng, items) + part)
            };
            let pattern = fill(query, '@', &COLUMNS);
            for _ in 0..12 {
                let sql = fill(&pattern, '#', &NUMBERS);
                let sql = fill(&sql, '$', &STRINGS);
                // A prepared statement has a plan of its own, with its literals in it.
                let own = outcome(
                    db.db
                        .prepare(&sql)
                        .and_then(|statement| statement.query(&[])),
                );
                assert_eq!(outcome(db.db.query(&sql)), own, "{sql}");
                answered += usize::from(own.is_ok());
            }
        }
        assert!(answered > 200, "{answered}");
    });
}

#[test]
fn a_shared_plan_follows_rows_columns_and_settings() {
    let (db, folder) = (Db::new(), tempfile::tempdir().unwrap());
    let path = folder.path().join("t.parquet");
    let below = |bound: u32| format!("SELECT * FROM {} WHERE id < {bound}", literal(&path));
    db.write(&path, &points(0, 10));
    assert_eq!(db.rows(&below(3)).len(), 3);
    db.write(&path, &points(2, 10));
    assert_eq!(db.rows(&below(4)).len(), 2);
    db.write(&path, "SELECT 'new' AS tag, 4.5 AS id");
    assert_eq!(db.rows(&below(5)), ["new,4.5"]);

    let halves = |bound: u32| format!("SELECT n / 2 AS half FROM m WHERE n > {bound}");
    db.run("CREATE TABLE m AS SELECT 5 AS n");
    assert_eq!(db.rows(&halves(1)), ["2.5"]);
    db.run("INSERT INTO m VALUES (7); SET integer_division = true");
    assert_eq!(db.rows(&halves(2)), ["2", "3"]);
    db.run("DROP TABLE m");
    assert!(db.try_rows(&halves(3)).is_err());

    assert_eq!(db.rows(&below(6)).len(), 1);
    db.db.disable_file_access();
    assert!(db.try_rows(&below(7)).is_err());
}
