//! Any bytes as a Parquet or an Arrow file: its footer, statistics, pages and geometries.

#![no_main]

use std::sync::Arc;

use orthoql_core::Context;
use orthoql_core::source::FooterPart;
use orthoql_fuzz::{MemoryStore, allow_library_panics, read_dataset, write_seeds, written};
use orthoql_io::Object;
use parquet::arrow::ArrowWriter;
use parquet::file::properties::{EnabledStatistics, WriterProperties, WriterVersion};

const COLUMNS: [&str; 12] = [
    "nullif(range % 5, 3)::INT",
    "range * 1e9::BIGINT",
    "nullif(range / 3, 1)",
    "range % 3 = 0",
    "nullif('n' || range % 4, 'n1')",
    "(range / 4)::DECIMAL(30, 2)",
    "TIMESTAMP '2024-02-29 10:00:00' + INTERVAL (range) HOUR",
    "md5(range::VARCHAR)::UUID",
    "[range, NULL, 3]",
    "{'a': nullif(range, 2), 'b': [range::VARCHAR]}",
    "[[range], []]",
    "ST_SetCRS(ST_MakeEnvelope(range, 0, 1, 1), 'EPSG:3857')",
];

/// Files of one column each, since an edit to a small file is likelier to matter.
fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (at, column) in COLUMNS.iter().enumerate() {
        let query = format!("SELECT {column} AS c FROM range(24)");
        let codec = ["snappy", "zstd", "gzip", "lz4"][at % 4];
        for options in [
            "FORMAT parquet, COMPRESSION uncompressed, PAGE_SIZE 8",
            &format!("FORMAT parquet, COMPRESSION {codec}, ROW_GROUP_SIZE 12"),
            "FORMAT arrow",
        ] {
            seeds.push(written(&query, options));
        }
        seeds.push(in_newer_encodings(&query));
    }
    seeds
}

/// `COPY` writes neither the second kind of page nor delta encodings, and always writes a page index.
fn in_newer_encodings(query: &str) -> Vec<u8> {
    let mut rows = orthoql_fuzz::database().query(query).unwrap();
    let batch = rows.next_batch().unwrap().unwrap();
    let properties = WriterProperties::builder()
        .set_writer_version(WriterVersion::PARQUET_2_0)
        .set_dictionary_enabled(false)
        .set_statistics_enabled(EnabledStatistics::Chunk)
        .set_offset_index_disabled(true)
        .set_data_page_row_count_limit(8)
        .set_write_batch_size(8);
    let mut writer =
        ArrowWriter::try_new(Vec::new(), batch.schema(), Some(properties.build())).unwrap();
    writer.write(&batch).unwrap();
    writer.into_inner().unwrap()
}

libfuzzer_sys::fuzz_target!(
    init: {
        allow_library_panics();
        write_seeds(seeds);
    },
    |bytes: &[u8]| {
        let is_arrow = bytes.starts_with(b"ARROW1") || bytes.starts_with(&[0xff; 4]);
        let path = if is_arrow { "/file.arrow" } else { "/file.parquet" };
        let store = MemoryStore::default().with(path, bytes);
        let object = Object::current(Arc::new(store.clone()), path.as_ref()).unwrap();
        let files = [(path.into(), object)];
        for part in [FooterPart::ColumnChunks, FooterPart::Schema] {
            _ = orthoql_formats::describe_footers(&files, part, &Context::default());
        }
        _ = read_dataset(store, path);
    }
);
