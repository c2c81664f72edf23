//! Scans and fetches give the values that were written, however they were stored.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::DataType;
use fastrand::Rng;
use orthoql_core::boxes::Boxes;
use orthoql_core::expr::Comparison;
use orthoql_core::key::{Key, is_ordered};
use orthoql_core::ranges::Ranges;
use orthoql_core::schema::{TableSchema, struct_field};
use orthoql_core::stream::{BATCH_ROWS, Batch};
use orthoql_core::{ErrorKind, Expr, Value};
use orthoql_table::dataset::FileCache;
use orthoql_table::part::{Part, ScanRequest};
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterPropertiesBuilder, WriterVersion};

use crate::parquet_samples::*;

fn any_storage(rng: &mut Rng, seed: u64) -> WriterPropertiesBuilder {
    use Compression::*;
    let codecs = [
        UNCOMPRESSED,
        SNAPPY,
        ZSTD(Default::default()),
        GZIP(Default::default()),
        LZ4,
        LZ4_RAW,
    ];
    let indexed = rng.bool();
    pages_of(rng.usize(20..400))
        .set_compression(codecs[seed as usize % codecs.len()])
        .set_writer_version(if rng.bool() {
            WriterVersion::PARQUET_1_0
        } else {
            WriterVersion::PARQUET_2_0
        })
        .set_dictionary_enabled(rng.u8(..4) > 0)
        .set_dictionary_page_size_limit(rng.choice([500, 1 << 20]).unwrap())
        .set_max_row_group_row_count(Some(rng.usize(300..2000)))
        .set_statistics_enabled(if indexed {
            EnabledStatistics::Page
        } else {
            EnabledStatistics::Chunk
        })
        .set_offset_index_disabled(!indexed)
        .set_column_encoding("c6".into(), Encoding::BYTE_STREAM_SPLIT)
}

/// What the library's own reader makes of a file, with a column for each field of a struct.
fn by_library(path: &Path, schema: &TableSchema, rows: usize) -> Batch {
    let builder = ParquetRecordBatchReaderBuilder::try_new(File::open(path).unwrap()).unwrap();
    let mut batch = canonical(
        &builder
            .with_batch_size(rows)
            .build()
            .unwrap()
            .next()
            .unwrap()
            .unwrap(),
    );
    for (parent, position) in schema.columns().iter().filter_map(|column| column.parent) {
        batch
            .columns
            .push(struct_field(&batch.columns[parent], position).unwrap());
    }
    batch
}

#[test]
fn scans_filters_and_fetches_agree_with_the_library() {
    let folder = tempfile::tempdir().unwrap();
    for seed in 0..12 {
        let (rng, path) = (
            &mut Rng::with_seed(seed),
            folder.path().join(format!("{seed}.parquet")),
        );
        let rows = rng.usize(1..1500);
        write(&path, &every_type(rng, rows), any_storage(rng, seed));
        let dataset = open(&path).unwrap();
        let (file, schema, context) = (&dataset.files()[0], dataset.schema(), context(2));
        let expected = by_library(&path, schema, rows);
        let is_stored = |column: &usize| schema.provenance(*column).is_none();
        let all: Vec<_> = (0..schema.columns().len()).filter(is_stored).collect();
        let case = format!("seed {seed}");
        assert_same(
            &scan(file, &all, Vec::new(), Boxes::all(), &context).unwrap(),
            &expected,
            &case,
        );

        let (start, end) = (rng.usize(..rows), rng.usize(..=rows));
        let piece = gather(
            file.clone()
                .scan_rows(&all, start as u64..end as u64, &context),
        )
        .unwrap();
        assert_same(
            &piece,
            &expected.slice(start, end.saturating_sub(start)),
            &case,
        );

        for share in [0.01, 0.5] {
            let hits: Vec<_> = (0..rows as u64).filter(|_| rng.f64() < share).collect();
            let wanted = expected
                .take(&hits.iter().map(|&row| row as u32).collect())
                .unwrap();
            assert_same(&file.fetch(&all, &hits, &context).unwrap(), &wanted, &case);
            // A cache without room takes a few rows out of a page without decoding it.
            let cache = FileCache::default();
            cache.set_budget(0);
            let uncached = cache.open(&spec(&path), &context).unwrap();
            let found = uncached.files()[0].fetch(&all, &hits, &context).unwrap();
            assert_same(&found, &wanted, &case);
        }

        let ordered: Vec<_> = all
            .iter()
            .copied()
            .filter(|&column| is_ordered(schema.ty(column)))
            .collect();
        for &first in &ordered {
            let (mut filter, mut bounds) = (Vec::new(), Vec::new());
            let second = rng
                .choice(&ordered)
                .filter(|&&second| second > first && rng.bool());
            for &column in [&first].into_iter().chain(second) {
                let ty = schema.ty(column);
                let mut ends = [(); 2]
                    .map(|()| Value::from_array(&expected.columns[column], rng.usize(..rows)));
                ends.sort_by_key(|end| Key::of(end, ty));
                if let [low, high] = ends
                    && high != Value::Null
                {
                    let (conditions, boxes) = between(column, ty, low, high);
                    filter.extend(conditions);
                    bounds.extend(boxes.0.concat());
                } else {
                    filter.push(Expr::column(column, ty.clone()).is_null());
                    bounds.push((column, Ranges::point(Key::Null)));
                }
            }
            let shown = [
                first,
                rng.usize(..all.len()),
                all.len() - 1 - rng.usize(..8),
            ];
            let keep = Expr::and(filter.clone())
                .unwrap()
                .select(&expected, &context)
                .unwrap();
            let wanted = Batch::new(
                shown.map(|column| expected.columns[column].clone()).into(),
                rows,
            );
            let found = scan(file, &shown, filter, Boxes(vec![bounds]), &context).unwrap();
            assert_same(
                &found,
                &wanted.filter(&keep).unwrap(),
                &format!("{case}, filter on column {first}"),
            );
        }
    }
}

#[test]
fn dictionary_codes_of_every_width_decode() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("codes.parquet");
    // A page's width is that of the dictionary so far, so doubling it goes through them all.
    let mut rng = Rng::with_seed(1);
    let values =
        (0..17).flat_map(|bits| (0..(1i64 << bits).max(600)).map(move |at| (at, 1 << bits)));
    let batch = table([(
        "n",
        integers(values.map(|(at, size)| {
            if at % 2 == 0 {
                at % size
            } else {
                rng.i64(0..size)
            }
        })),
    )]);
    write(&path, &batch, pages_of(300));
    assert_same(
        &read_all(&open(&path).unwrap()).unwrap(),
        &canonical(&batch),
        "codes",
    );
}

#[test]
fn a_large_row_group_is_shared_out_and_a_small_file_is_not() {
    let folder = tempfile::tempdir().unwrap();
    for (rows, group_rows, least, most) in [(400_000, 400_000, 4, 8), (50_000, 1000, 1, 1)] {
        let path = folder.path().join(format!("{rows}.parquet"));
        let properties = pages_of(10_000)
            .set_dictionary_enabled(false)
            .set_max_row_group_row_count(Some(group_rows));
        write(&path, &table([("n", integers(0..rows))]), properties);
        let context = context(2);
        let morsels: Vec<_> = open_file(&path)
            .scan_rows(&[0], 0..rows as u64, &context)
            .collect();
        assert!(
            (least..=most).contains(&morsels.len()),
            "{} morsels",
            morsels.len()
        );
        // Last first, as threads might.
        let mut batches: Vec<Vec<_>> = morsels
            .into_iter()
            .rev()
            .map(|m| m.map(Result::unwrap).collect())
            .collect();
        batches.reverse();
        assert!(
            batches
                .iter()
                .flatten()
                .all(|batch| batch.rows <= BATCH_ROWS)
        );
        assert!(Batch::concat(&batches.concat()).unwrap().columns[0] == integers(0..rows));
        assert_eq!(
            pages_read(&context),
            rows as u64 / group_rows.min(10_000) as u64,
            "each page is decoded once"
        );
    }
}

#[test]
fn other_columns_are_decoded_only_where_the_filter_matches() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("late.parquet");
    write(
        &path,
        &table([("key", integers(0..10_000)), ("other", integers(0..10_000))]),
        pages_of(100),
    );
    let (file, context) = (open_file(&path), context(1));
    let (filter, _) = between(0, &DataType::Int64, Value::Int(5010), Value::Int(5020));
    assert!(
        scan(&file, &[1], filter, Boxes::all(), &context)
            .unwrap()
            .columns[0]
            == integers(5010..=5020)
    );
    assert_eq!(pages_read(&context), 100 + 1);
}

#[test]
fn counting_reads_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("count.parquet");
    write(&path, &table([("n", integers(0..20_000))]), pages_of(100));
    let file = open_file(&path);
    std::fs::remove_file(&path).unwrap();
    assert_eq!(
        scan(&file, &[], Vec::new(), Boxes::all(), &context(1))
            .unwrap()
            .rows,
        20_000
    );
}

#[test]
fn a_condition_that_can_fail_sees_only_the_rows_kept_before_it() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("guarded.parquet");
    let text = StringArray::from_iter_values(
        (0..4000).map(|row| if row % 2 == 0 { "7" } else { "seven" }),
    );
    write(
        &path,
        &table([
            ("odd", integers((0..4000).map(|row| row % 2))),
            ("text", Arc::new(text)),
        ]),
        pages_of(1000),
    );
    let (even, _) = between(0, &DataType::Int64, Value::Int(0), Value::Int(0));
    let number = Expr::column(1, DataType::Utf8)
        .cast(&DataType::Int64)
        .unwrap();
    let seven = Expr::compare(Comparison::Eq, number, Expr::number("7").unwrap()).unwrap();
    let run = |filter| scan(&open_file(&path), &[], filter, Boxes::all(), &context(1));
    assert_eq!(
        run([even, vec![seven.clone()]].concat()).unwrap().rows,
        2000
    );
    assert_eq!(run(vec![seven]).unwrap_err().kind(), ErrorKind::Value);
}

#[test]
fn a_scan_stops_when_it_is_abandoned() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("stop.parquet");
    write(&path, &table([("n", integers(0..30_000))]), pages_of(5000));
    let context = context(1);
    let request = ScanRequest {
        columns: vec![0],
        filter: Vec::new(),
        pruning: Boxes::all().into(),
        context: context.clone(),
    };
    let mut batches = open_file(&path).scan(Arc::new(request)).flatten();
    assert!(batches.next().unwrap().is_ok());
    context.abandon();
    assert_eq!(
        batches.next().unwrap().unwrap_err().kind(),
        ErrorKind::Cancelled
    );
    assert!(batches.next().is_none());
}

#[test]
fn memory_size_sees_through_dictionaries() {
    let folder = tempfile::tempdir().unwrap();
    let words = StringArray::from_iter_values((0..20_000).map(|row| "x".repeat(50 + row % 100)));
    let batch = table([("n", integers(0..20_000)), ("words", Arc::new(words))]);
    for statistics in [EnabledStatistics::None, EnabledStatistics::Page] {
        let path = folder.path().join(format!("{statistics:?}.parquet"));
        write(
            &path,
            &batch,
            pages_of(5000).set_statistics_enabled(statistics),
        );
        assert_eq!(open_file(&path).memory_size(&[0]), 160_000);
        assert!((1_900_000..2_250_000).contains(&open_file(&path).memory_size(&[1])));
    }
}
