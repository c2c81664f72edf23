//! A fetch of single rows decodes few pages, and keeps them within the budget of the cache.

use std::sync::Arc;

use arrow::array::*;
use fastrand::Rng;
use orthoql_table::dataset::FileCache;
use orthoql_table::part::Part;
use parquet::basic::{Compression, Encoding};
use parquet::file::properties::{EnabledStatistics, WriterVersion};

use crate::parquet_samples::*;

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
