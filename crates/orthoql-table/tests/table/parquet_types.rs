//! Columns of unusual types and sizes are read, or fail alone.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use arrow::array::*;
use arrow::datatypes::{
    DataType, Int64Type, IntervalMonthDayNano, TimeUnit, TimestampMicrosecondType,
};
use orthoql_core::Value;
use orthoql_core::boxes::Boxes;
use orthoql_table::part::Part;
use parquet::data_type::{self as physical, Int96};
use parquet::file::writer::SerializedFileWriter;
use parquet::schema::parser::parse_message_type;

use crate::parquet_samples::*;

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
