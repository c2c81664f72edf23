//! Any bytes as one part of a Delta or Iceberg log. The first byte chooses the part.

#![no_main]

use orthoql_fuzz::lake::{LogPart, ROOT};
use orthoql_fuzz::{allow_library_panics, read_dataset, write_seeds};

fn seeds() -> Vec<Vec<u8>> {
    let seed = |part: LogPart| {
        read_dataset(part.table_with(part.sound()), ROOT).unwrap();
        [&[part as u8], part.sound()].concat()
    };
    LogPart::ALL.map(seed).into()
}

libfuzzer_sys::fuzz_target!(
    init: {
        allow_library_panics();
        write_seeds(seeds);
    },
    |input: &[u8]| {
        if let Some((&part, bytes)) = input.split_first() {
            let part = LogPart::ALL[usize::from(part) % LogPart::ALL.len()];
            _ = read_dataset(part.table_with(bytes), ROOT);
        }
    }
);
