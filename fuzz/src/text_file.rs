//! Reading a CSV or JSON file, below the layer that would turn a panic into an error.

use std::sync::Arc;

use orthoql_core::Context;
use orthoql_core::source::FileFormat;
use orthoql_io::Object;

use crate::MemoryStore;

pub fn read_text_file(bytes: &[u8], format: FileFormat) {
    let store = Arc::new(MemoryStore::default().with("/file", bytes));
    let object = Object::current(store, "/file".as_ref()).unwrap();
    let context = Context::default();
    let Ok(file) = orthoql_formats::open_blocks(&object, format, &[], &context) else {
        return;
    };
    let schema = file.schema();
    let columns: Vec<_> = (0..schema.fields().len()).collect();
    for (block, rows) in file.block_rows().iter().enumerate() {
        // Detection has seen every value, so each must fit the type that it chose.
        let arrays = file.read(block, &columns, &context).unwrap();
        for (array, field) in arrays.iter().zip(schema.fields()) {
            assert_eq!((array.len(), array.data_type()), (*rows, field.data_type()));
            array.to_data().validate_full().unwrap();
        }
    }
}
