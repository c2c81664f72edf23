//! Scans and fetches give the values that were written, however they were stored.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{
    DataType, Int64Type, IntervalMonthDayNano, TimeUnit, TimestampMicrosecondType,
};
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
use parquet::data_type::{self as physical, Int96};
use parquet::file::properties::{EnabledStatistics, WriterPropertiesBuilder, WriterVersion};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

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
fn a_fetch_decodes_only_the_pages_hit_and_keeps_them_within_the_budget() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("fetch.parquet");
    let properties = pages_of(1000)
        .set_dictionary_enabled(false)
        .set_offset_index_disabled(true);
    write(
        &path,
        &table([("n", integers(0..300_000))]),
        properties.set_statistics_enabled(EnabledStatistics::None),
    );
    let (cache, context) = (FileCache::default(), context(2));
    let file = cache.open(&spec(&path), &context).unwrap().files()[0].clone();
    for _ in 0..2 {
        let found = file
            .fetch(&[0], &[5, 999, 70_000, 299_999], &context)
            .unwrap();
        assert!(found.columns[0] == integers([5, 999, 70_000, 299_999]));
        assert_eq!(pages_read(&context), 3);
    }
    let spread: Vec<_> = (0..300_000).step_by(500).collect();
    assert!(file.fetch_reading(&[0], 600.0).pages > 200.0);
    file.fetch(&[0], &spread, &context).unwrap();
    assert_eq!(file.fetch_reading(&[0], 600.0).pages, 0.0);
    cache.set_budget(100_000);
    assert!(
        file.fetch(&[0], &spread, &context).unwrap().columns[0]
            == integers((0..300_000).step_by(500))
    );
    assert!((50_000..=100_000).contains(&cache.cached_bytes()));
}

#[test]
fn single_rows_come_out_of_large_pages_until_decoding_them_pays() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("noise.parquet");
    for seed in 0..8 {
        let (mut rng, rows) = (Rng::with_seed(seed), 60_000);
        // Snappy finds the repeats near the start of each of its blocks, and none in the noise.
        let mut noise: Vec<_> = (0..rows).map(|_| Some(rng.i64(..))).collect();
        for page in noise.chunks_mut(20_000) {
            let repeated = page[1];
            page[2..6].fill(repeated);
            page[9] = page[9].filter(|_| seed % 2 == 0);
        }
        let codes =
            (0..rows).map(|row| (row % 7 > 0).then(|| rng.i64(0..=row as i64 / 30_000 * 900)));
        let batch = table([
            ("noise", Arc::new(Int64Array::from(noise))),
            ("codes", Arc::new(codes.collect::<Int64Array>())),
        ]);
        let properties = pages_of(20_000)
            .set_compression([Compression::SNAPPY, Compression::UNCOMPRESSED][seed as usize / 4])
            .set_writer_version(
                [WriterVersion::PARQUET_1_0, WriterVersion::PARQUET_2_0][seed as usize / 2 % 2],
            )
            .set_column_dictionary_enabled("noise".into(), false)
            .set_column_encoding("noise".into(), Encoding::PLAIN);
        write(&path, &batch, properties);
        let (cache, context) = (FileCache::default(), context(1));
        let file = cache.open(&spec(&path), &context).unwrap().files()[0].clone();
        let fetch = |columns: &[usize], hits: &[u32]| {
            let rows: Vec<_> = hits.iter().map(|&row| row.into()).collect();
            let found = file.fetch(columns, &rows, &context).unwrap();
            let wanted = canonical(&batch.project(columns).unwrap());
            assert_same(
                &found,
                &wanted.take(&hits.to_vec().into()).unwrap(),
                &format!("seed {seed}"),
            );
        };
        cache.set_budget(0);
        fetch(
            &[0, 1],
            &Vec::from_iter((0..12).chain(20_000..20_012).chain(59_990..60_000)),
        );
        // A value can lie across the end of one of Snappy's blocks of 64 kB.
        fetch(&[0, 1], &Vec::from_iter(8180..8196));

        // This has room for three whole pages, and is choosy with two.
        cache.set_budget(600_000);
        fetch(&[0], &[0, 20_000]);
        let (held, pages) = (cache.cached_bytes(), pages_read(&context));
        (0..64).for_each(|_| fetch(&[0], &[rng.u32(40_000..60_000)]));
        assert!(cache.cached_bytes() - held < 5000, "seed {seed}");
        assert_eq!(pages_read(&context) - pages, 1);
        fetch(&[0], &[40_000]);
        assert!(cache.cached_bytes() - held > 160_000, "seed {seed}");
    }
}

#[test]
fn a_large_cache_takes_the_pages_that_are_wanted_twice() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("large.parquet");
    let blobs = BinaryArray::from_iter_values((0..24).map(|row| vec![row; 1 << 20]));
    write(
        &path,
        &table([("b", Arc::new(blobs))]),
        pages_of(1).set_dictionary_enabled(false),
    );
    let (file, rows) = (open_file(&path), Vec::from_iter(0..24));
    let pages = [(); 3].map(|()| {
        let context = context(1);
        file.fetch(&[0], &rows, &context).unwrap();
        pages_read(&context)
    });
    assert!(matches!(pages, [24, 1..24, 0]), "{pages:?}");
}

#[test]
fn a_page_map_serves_another_process_and_a_bad_one_does_no_harm() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("mapped.parquet");
    let properties = pages_of(100)
        .set_dictionary_enabled(false)
        .set_offset_index_disabled(true);
    write(
        &path,
        &table([("n", integers(0..500))]),
        properties.set_statistics_enabled(EnabledStatistics::None),
    );
    let map = open_file(&path).page_map(&context(1)).unwrap();
    let fetch = |map: Option<Vec<u8>>| {
        let file = open_file(&path);
        file.offer_page_map(Arc::new(move || map.clone()));
        file.fetch(&[0], &[150, 450], &context(1))
            .map(|batch| batch.columns[0].clone())
    };
    for at in (0..map.len()).step_by(4) {
        let mut flipped = map.clone();
        flipped[at] ^= 2;
        // Past the header, a map can look valid. The pages that it points at then give it away.
        assert!(
            fetch(Some(flipped)).map_or(at >= 32, |found| found == integers([150, 450])),
            "byte {at}"
        );
        assert!(
            fetch(Some(map[..at].to_vec())).unwrap() == integers([150, 450]),
            "cut at {at}"
        );
    }
    // With the first page's header gone, a walk cannot reach the others.
    let mut bytes = std::fs::read(&path).unwrap();
    bytes[4..12].fill(0xff);
    std::fs::write(&path, bytes).unwrap();
    assert!(fetch(None).is_err());
    assert!(fetch(Some(map)).unwrap() == integers([150, 450]));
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

fn write_column<T: physical::DataType>(path: &Path, field: &str, values: &[T::T]) {
    let schema =
        Arc::new(parse_message_type(&format!("message m {{ required {field}; }}")).unwrap());
    let mut writer =
        SerializedFileWriter::new(File::create(path).unwrap(), schema, Default::default()).unwrap();
    let mut group = writer.next_row_group().unwrap();
    let mut column = group.next_column().unwrap().unwrap();
    column.typed::<T>().write_batch(values, None, None).unwrap();
    column.close().unwrap();
    group.close().unwrap();
    writer.close().unwrap();
}

#[test]
fn int96_reaches_beyond_nanoseconds() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("int96.parquet");
    // Julian day 5373484 is 9999-12-31.
    write_column::<physical::Int96Type>(&path, "int96 t", &[Int96::from(vec![1000, 0, 5_373_484])]);
    let found = read_all(&open(&path).unwrap()).unwrap().columns.remove(0);
    assert_eq!(
        *found.data_type(),
        DataType::Timestamp(TimeUnit::Microsecond, None)
    );
    assert_eq!(
        found.as_primitive::<TimestampMicrosecondType>().value(0),
        253_402_214_400_000_001
    );
}

#[test]
fn an_interval_keeps_its_months() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("interval.parquet");
    let bytes = [14u32, 3, 500].map(u32::to_le_bytes).concat();
    write_column::<physical::FixedLenByteArrayType>(
        &path,
        "fixed_len_byte_array(12) i (INTERVAL)",
        &[bytes.into()],
    );
    let found = Value::from_array(&read_all(&open(&path).unwrap()).unwrap().columns[0], 0);
    assert_eq!(
        found,
        Value::Interval(IntervalMonthDayNano::new(14, 3, 500_000_000))
    );
}

#[test]
fn a_file_of_no_rows_has_its_columns() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("none.parquet");
    write(&path, &table([("n", integers([]))]), pages_of(10));
    let dataset = open(&path).unwrap();
    assert_eq!(
        (dataset.schema().name(0), read_all(&dataset).unwrap().rows),
        ("n", 0)
    );
    assert!(
        dataset.files()[0]
            .fetch(&[0], &[], &context(1))
            .unwrap()
            .columns[0]
            .as_primitive::<Int64Type>()
            .is_empty()
    );
}

#[test]
fn long_texts_from_a_dictionary_come_in_short_batches() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("long.parquet");
    let texts =
        arrow::array::StringArray::from_iter_values(std::iter::repeat_n("a".repeat(100_000), 1000));
    write(
        &path,
        &table([("text", Arc::new(texts))]),
        pages_of(1000).set_data_page_size_limit(usize::MAX),
    );
    assert!(path.metadata().unwrap().len() < 200_000);
    let batches = open_file(&path)
        .scan_rows(&[0], 0..1000, &context(1))
        .flatten();
    let rows: Vec<_> = batches.map(|batch| batch.unwrap().rows).collect();
    assert!(
        rows.iter().sum::<usize>() == 1000 && rows.iter().all(|&rows| rows < 400),
        "{rows:?}"
    );
}

#[test]
fn a_type_that_cannot_be_converted_fails_only_its_column() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("wide.parquet");
    write_column::<physical::ByteArrayType>(&path, "binary d (DECIMAL(100, 2))", &["a".into()]);
    let read = |columns: &[usize]| {
        scan(
            &open_file(&path),
            columns,
            Vec::new(),
            Boxes::all(),
            &context(1),
        )
    };
    assert_eq!(read(&[]).unwrap().rows, 1);
    let error = read(&[0]).unwrap_err();
    assert_eq!(error.kind(), orthoql_core::ErrorKind::Unsupported);
    assert!(error.message().contains("column \"d\""), "{error}");
}
