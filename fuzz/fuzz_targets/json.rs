//! Any bytes as a JSON file, through detection and reading.

#![no_main]

use orthoql_core::source::FileFormat;
use orthoql_fuzz::read_text_file;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| read_text_file(bytes, FileFormat::JsonLines));
