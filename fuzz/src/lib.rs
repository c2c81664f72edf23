//! What the fuzz targets share.

mod allocator;
mod avro;
mod dataset;
pub mod lake;
mod memory_store;
mod segment;
mod text_file;

use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs, panic, process};

use orthoql::{Control, Database, ErrorKind};

pub use allocator::allow_allocations_up_to;
pub use dataset::read_dataset;
pub use memory_store::MemoryStore;
pub use segment::read_every_way;
pub use text_file::read_text_file;

pub fn database() -> Database {
    let db = Database::new();
    db.execute("SET threads = 1; SET auto_index = false; SET memory_limit = '50MB'")
        .unwrap();
    db
}

/// Runs a statement for a moment. It may fail, but not by a fault of ours.
pub fn attempt(db: &Database, sql: &str) {
    let control = Control::new().with_deadline(Instant::now() + Duration::from_millis(100));
    let result = db.query_with(sql, &[], &control).and_then(|mut rows| {
        while rows.next_batch()?.is_some() {}
        Ok(())
    });
    if let Err(error) = result {
        assert_ne!(error.kind(), ErrorKind::Internal, "{sql}\n{error}");
    }
}

/// The file that `COPY` makes of a query.
pub fn written(query: &str, options: &str) -> Vec<u8> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("written");
    let copy = format!("COPY ({query}) TO '{}' ({options})", path.display());
    database().execute(&copy).unwrap();
    fs::read(path).unwrap()
}

/// Writes a target's first inputs to the folder that `fuzz/run` names in `FUZZ_SEEDS`, if it names one.
pub fn write_seeds(seeds: impl FnOnce() -> Vec<Vec<u8>>) {
    let Some(folder) = env::var_os("FUZZ_SEEDS") else {
        return;
    };
    for (number, seed) in seeds().into_iter().enumerate() {
        fs::write(Path::new(&folder).join(format!("seed-{number}")), seed).unwrap();
    }
}

/// Lets the engine turn a library's panic on a damaged file into an error, as it does for its users. A panic in
/// our own code still ends the run, also where the engine would catch it.
pub fn allow_library_panics() {
    orthoql_formats::read::guard::silence_decoder_panics();
    let others = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if (info.location()).is_some_and(|place| place.file().contains("crates/orthoql")) {
            eprintln!("{info}");
            process::abort();
        }
        others(info);
    }));
}
