//! Edits to a stored index of each kind. The checksums are made right again, as
//! `docs/index-format.md` specifies them, so that the edits reach the code behind them.
//!
//! Every input is read as a segment in memory, which is quick. One in 500 is also written to files and queried.

#![no_main]

use std::fs;
use std::path::PathBuf;
use std::sync::LazyLock;

use orthoql::arrow::datatypes::DataType;
use orthoql_fuzz::{attempt, database, read_every_way};
use tempfile::TempDir;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

struct Stored {
    _folder: TempDir,
    table: String,
    keys: usize,
    /// Of the keys, and then of the included columns.
    types: Vec<DataType>,
    manifest: (PathBuf, Vec<u8>),
    segment: (PathBuf, Vec<u8>),
}

static STORED: LazyLock<[Stored; 6]> = LazyLock::new(|| {
    let kinds = [
        "kdtree (x, y, name)",
        "rangetree (x, y)",
        "rangetree (x, y, name)",
        "quadtree (x, y)",
        "mxquadtree (x, y)",
        "grid (x, y)",
    ];
    kinds.map(|kind| {
        let folder = tempfile::tempdir().unwrap();
        let table = format!("'{}/t.parquet'", folder.path().display());
        let rows =
            "SELECT range AS id, range * 37 % 101 * 10 AS x, nullif(range * 53 % 97, 3) / 2 AS y, 'n' || range % 9 AS name,
                    'row ' || range AS label, nullif(range % 50, 7) / 4 AS price, {'items': [range, NULL]} AS nested
             FROM range(600)";
        let script = format!("COPY ({rows}) TO {table}; CREATE INDEX i ON {table} USING {kind} INCLUDE (name, label, price, nested)");
        database().execute(&script).unwrap();
        let file = |extension: &str| {
            let mut paths =
                fs::read_dir(folder.path().join("_orthoql/t.parquet")).unwrap().map(|entry| entry.unwrap().path());
            let path = paths.find(|path| path.extension().is_some_and(|found| found == extension)).unwrap();
            (path.clone(), fs::read(path).unwrap())
        };
        let db = database();
        let columns = db.query(&format!("SELECT x, y, name, label, price, nested FROM {table}")).unwrap().schema();
        let types = columns.fields().iter().map(|field| field.data_type().clone()).collect();
        Stored { table, keys: kind.split(',').count(), types, manifest: file("index"), segment: file("segment"), _folder: folder }
    })
});

fn number(bytes: &[u8], at: usize) -> Option<usize> {
    Some(u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?) as usize)
}

fn put(bytes: &mut [u8], at: usize, number: u64) -> Option<()> {
    bytes
        .get_mut(at..)?
        .first_chunk_mut()
        .map(|place| *place = number.to_le_bytes())
}

fn seal_segment(bytes: &mut [u8], id: u64) -> Option<()> {
    put(
        bytes,
        24,
        xxh3_64_with_seed(bytes.get(32..)?.get(..number(bytes, 16)?)?, id),
    )?;
    for section in 0..number(bytes, 32)?.min(100) {
        let [start, size, sums] = [0, 8, 16].map(|field| number(bytes, 40 + 24 * section + field));
        for at in 0..bytes.get(start?..)?.get(..size?)?.len().div_ceil(4096) {
            let block = &bytes[start?..][4096 * at..size?.min(4096 * (at + 1))];
            let seed = id
                .wrapping_add((section as u64) << 40)
                .wrapping_add(at as u64);
            let sum = xxh3_64_with_seed(block, seed);
            put(bytes, sums?.checked_add(8 * at)?, sum)?;
        }
    }
    Some(())
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&kind, edits)) = input.split_first() else {
        return;
    };
    let stored = &STORED[usize::from(kind) % STORED.len()];
    let (mut manifest, mut segment) = (stored.manifest.1.clone(), stored.segment.1.clone());
    for &[place, low, high, value] in edits.as_chunks().0 {
        let (at, size) = (usize::from(u16::from_le_bytes([low, high])), segment.len());
        match place % 8 {
            0 => manifest[at % stored.manifest.1.len()] = value,
            1 | 2 => segment[at % 2048] = value,
            _ => segment[at % size] = value,
        }
    }
    let (end, name) = (
        manifest.len() - 8,
        stored.segment.0.file_stem().unwrap().to_str().unwrap(),
    );
    let sum = xxh3_64(&manifest[..end]);
    put(&mut manifest, end, sum);
    let id = u64::from_str_radix(&name[2..], 16).unwrap();
    seal_segment(&mut segment, id);
    assert!(edits.len() >= 4 || segment == stored.segment.1);
    read_every_way(&segment, id, stored.keys, &stored.types);
    if !xxh3_64(input).is_multiple_of(500) {
        return;
    }
    fs::write(&stored.manifest.0, manifest).unwrap();
    fs::write(&stored.segment.0, segment).unwrap();
    for query in [
        "FROM # WHERE x BETWEEN 100 AND 800 AND y > 5 AND name < 'n7'",
        "SELECT count(*) FROM # WHERE x BETWEEN 100 AND 800 AND y > 5",
        "SELECT x // 300, count(*), sum(price), avg(x), max(name), min(y) FROM # WHERE y > 5 GROUP BY ALL",
        "SELECT median(y), quantile_disc(x, 0.9) FROM # WHERE x > 100",
        "SELECT label FROM # WHERE price > 3 ORDER BY price DESC LIMIT 5",
        "SELECT id FROM # WHERE haversine_km(x, y, 50, 20) < 2000",
        "SELECT name FROM # WHERE y < 40 ORDER BY distance([x, y], [50, 20]), id LIMIT 5",
        "SELECT b.name FROM range(3) JOIN # b ON b.x BETWEEN range * 30 AND range * 30 + 9",
    ] {
        // A database of its own, since one that has met damage leaves the index alone.
        let db = database();
        db.execute("SET use_index = 'always'").unwrap();
        attempt(&db, &query.replace('#', &stored.table));
    }
});
