//! How many rounds of requests a search of a remote index takes, and how many bytes.

use super::proxy::{Exchange, Proxy, bytes, describe, rounds};
use super::{S3, Web};
use crate::harness::Db;

/// Points that fill the unit square evenly, in no order.
fn scattered(rows: u64) -> String {
    format!(
        "SELECT range AS id, range * 0.7548776662466927::DOUBLE % 1 AS x, range * 0.5698402909980532::DOUBLE % 1 AS y,
                sin(range) AS value, 'kind ' || range % 7 AS kind
         FROM range({rows})"
    )
}

/// A listing, or what stands for one on a web server: asking for the version of a data file.
fn is_listing(Exchange { request, .. }: &Exchange) -> bool {
    request.parameter("list-type").is_some()
        || (request.is("GET", ".parquet") && request.header("if-match").is_none())
}

/// `local` has the same rows as `remote`. With `many_files`, rounds that only list are not counted.
fn check_rounds(
    proxy: &Proxy,
    new_db: impl Fn() -> Db,
    (remote, local): (&str, &str),
    rows: u64,
    many_files: bool,
) {
    let (oracle, side) = (Db::new(), (100.0 / rows as f64).sqrt());
    let run = |db: &Db, rest: &str, most_rounds: usize| {
        let (found, log) = proxy.record_rounds(|| db.rows(&format!("FROM {remote} {rest}")));
        assert_eq!(
            found,
            oracle.rows(&format!("FROM {local} {rest}")),
            "{rest}"
        );
        let most_bytes = if rest.starts_with("WHERE") {
            2_000_000
        } else {
            8_000_000
        };
        let counted: Vec<_> = log
            .iter()
            .filter(|sent| !many_files || !is_listing(sent))
            .cloned()
            .collect();
        println!(
            "{rest}: {} rounds, {} requests, {} bytes",
            rounds(&log),
            log.len(),
            bytes(&log)
        );
        assert!(
            rounds(&counted) <= most_rounds && bytes(&counted) <= most_bytes,
            "{rest}\n{}",
            describe(&counted)
        );
        assert_eq!(db.warnings(), "");
        found.len()
    };
    let in_box = |x: f64, y: f64| {
        format!(
            "WHERE x BETWEEN {x} AND {} AND y BETWEEN {y} AND {}",
            x + side,
            y + side
        )
    };
    let nearest = |x: f64, y: f64| format!("ORDER BY distance([x, y], [{x}, {y}]) LIMIT 10");

    let db = new_db();
    assert!((80..120).contains(&run(&db, &in_box(0.31, 0.62), 4)));
    // The middle is where the most stripes meet.
    run(&db, &in_box(0.5 - side / 2.0, 0.5 - side / 2.0), 2);
    assert_eq!(run(&db, &nearest(0.75, 0.25), 3), 10);
    db.run("SET recheck_files = '1 hour'");
    run(&db, &in_box(0.31, 0.62), 1);
    run(&db, &in_box(0.9, 0.8), 1);
    run(&db, &nearest(0.1, 0.1), 2);
    run(&db, &nearest(-3.0, 0.4), 2);
    run(&new_db(), &nearest(0.6, 0.9), 5);
}

fn one_file(rows: u64) {
    let (web, s3) = (Web::new(), S3::new());
    web.write("t.parquet", &scattered(rows));
    let local = web.local("t.parquet");
    Db::new().run(&format!("CREATE INDEX i ON {local} (x, y) INCLUDE (*)"));
    let by_footer = || {
        let db = web.db();
        db.run("SET verify_files = 'footer'");
        db
    };
    check_rounds(
        &web.proxy,
        by_footer,
        (&web.url("t.parquet"), &local),
        rows,
        false,
    );

    s3.upload(web.folder.path());
    // The first statement checks the copy by its content, and stores that for all later ones.
    s3.db().run(&format!("DESCRIBE {}", s3.url("t.parquet")));
    check_rounds(
        &s3.proxy,
        || s3.db(),
        (&s3.url("t.parquet"), &local),
        rows,
        false,
    );
}

#[test]
fn of_one_file() {
    one_file(300_000);
}

#[test]
#[ignore = "it takes minutes without optimization, so .ci/s3 runs it"]
fn of_ten_million_rows() {
    one_file(10_000_000);
}

#[test]
fn of_more_files_than_a_listing_has_on_a_page() {
    let (web, s3, rows) = (Web::new(), S3::new(), 110_000);
    let build = |db: Db, table: &str| {
        let parts = format!("SELECT *, id % 1100 AS part FROM ({})", scattered(rows));
        db.run(&format!(
            "COPY ({parts}) TO {table} (FORMAT parquet, PARTITION_BY (part))"
        ));
        db.run(&format!("CREATE INDEX i ON {table} (x, y) INCLUDE (*)"));
    };
    build(Db::new(), &web.local("t"));
    let by_footer = || {
        let db = web.db();
        db.run("SET verify_files = 'footer'");
        db
    };
    let tables = (&web.url("t")[..], &web.local("t")[..]);
    check_rounds(&web.proxy, by_footer, tables, rows, true);

    build(s3.db(), &s3.url("t"));
    check_rounds(
        &s3.proxy,
        || s3.db(),
        (&s3.url("t"), &web.local("t")),
        rows,
        true,
    );
}

#[test]
fn columns_outside_the_index_come_in_one_more_round_for_all_files() {
    let (s3, rows) = (S3::new(), scattered(200_000));
    let db = s3.db();
    db.run(&format!("COPY (SELECT *, id % 4 AS part FROM ({rows})) TO {} (FORMAT parquet, PARTITION_BY (part), ROW_GROUP_SIZE 5000)", s3.url("t")));
    db.run(&format!("CREATE INDEX i ON {} (x, y)", s3.url("t")));
    let query = |table: &str| {
        format!(
            "SELECT id, value FROM {table} WHERE x BETWEEN 0.3 AND 0.31 AND y BETWEEN 0.2 AND 0.21"
        )
    };
    let db = s3.db();
    db.run("SET use_index = 'always'");
    let (found, log) = s3.proxy.record_rounds(|| db.rows(&query(&s3.url("t"))));
    assert_eq!(found, Db::new().rows(&query(&format!("({rows})"))));
    assert!(found.len() > 10 && rounds(&log) <= 5, "{}", describe(&log));
}

#[test]
#[ignore = "it takes a minute without optimization, so .ci/s3 runs it"]
fn a_scan_is_asked_for_at_once_unless_a_limit_may_end_it() {
    let (web, groups) = (Web::new(), 12);
    let rows =
        format!("SELECT random() AS a, random() AS b, random() AS c FROM range({groups} * 300000)");
    let (local, url) = (web.local("t.parquet"), web.url("t.parquet"));
    Db::new().run(&format!(
        "COPY ({rows}) TO {local} (ROW_GROUP_SIZE 300000, COMPRESSION uncompressed)"
    ));
    let db = web.db();
    db.run("SET memory_limit = '2GB'");
    let (_, first) = web
        .proxy
        .record_rounds(|| db.rows(&format!("FROM {url} LIMIT 1")));
    let db = web.db();
    db.run("SET memory_limit = '2GB'");
    let (_, all) = web
        .proxy
        .record_rounds(|| db.rows(&format!("SELECT sum(a + b + c) FROM {url}")));
    assert!(
        bytes(&all) > 80_000_000 && rounds(&all) <= 4,
        "{}",
        describe(&all)
    );
    let last_round = all.iter().map(|exchange| exchange.round).max();
    let in_last_round = all
        .iter()
        .filter(|exchange| Some(exchange.round) == last_round);
    assert!(
        in_last_round
            .map(|exchange| exchange.reply_bytes)
            .sum::<usize>()
            > 80_000_000
    );
    assert!(bytes(&first) < 50_000_000, "{}", describe(&first));
}
