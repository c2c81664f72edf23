//! The `orthoql` command.

use std::io::{self, Write};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() {
    orthoql::internal::silence_decoder_panics();
    let status = orthoql_cli::run(std::env::args_os());
    // The run has reported any failure to write its results.
    let _ = io::stdout().flush();
    // An ordinary exit has the allocator give its memory back piece by piece, which is a tenth of a short run.
    signal_hook::low_level::exit(status.into())
}
