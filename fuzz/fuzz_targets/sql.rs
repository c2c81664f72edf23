//! Any text through parsing, binding, planning and running, against indexed tables.

#![no_main]

use orthoql_fuzz::{allow_allocations_up_to, attempt, database};

const TABLES: &str = "
    CREATE TABLE t (id INTEGER PRIMARY KEY, x DOUBLE, y BIGINT, name VARCHAR, day DATE, price DECIMAL(9, 2));
    INSERT INTO t VALUES (1, 0.5, -3, 'a', '2024-02-29', 1.25), (2, 'NaN', NULL, '', NULL, NULL), (3, -2, 9, 'ü', '1969-12-31', -7);
    CREATE INDEX i ON t (x, y, name, day) INCLUDE (id);
    SET use_index = 'always'";

// One text may be 2 GB long, and SQL can ask for that in a few words.
libfuzzer_sys::fuzz_target!(init: allow_allocations_up_to(4 << 30), |sql: &str| {
    let db = database();
    db.execute(TABLES).unwrap();
    db.disable_file_access();
    for statement in sql.split(';').take(8) {
        attempt(&db, &format!("EXPLAIN {statement}"));
        attempt(&db, statement);
    }
});
