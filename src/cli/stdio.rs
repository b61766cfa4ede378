//! A subcommand's input and output.

use std::fs;
use std::io::{self, Read, Write};
use std::path::Path;

use super::Failure;

/// Writes to standard output. Unlike `print!`, it does not panic on a closed pipe.
pub fn print(output: impl AsRef<[u8]>) -> Result<(), Failure> {
    let mut stdout = io::stdout().lock();
    stdout
        .write_all(output.as_ref())
        .and_then(|()| stdout.flush())
        .map_err(|error| Failure::Run(format!("Cannot write to standard output: {error}.")))
}

/// Reads the file that an argument names, or standard input for `-`.
pub fn read_input(path: &Path) -> Result<Vec<u8>, Failure> {
    read_input_up_to(path, usize::MAX)
}

/// Stops one byte past the limit, so that the caller can tell.
pub fn read_input_up_to(path: &Path, limit: usize) -> Result<Vec<u8>, Failure> {
    let read = |source: &mut dyn Read| {
        let mut bytes = Vec::new();
        let mut limited = source.take((limit as u64).saturating_add(1));
        limited.read_to_end(&mut bytes).map(|_| bytes)
    };
    let contents = if path == "-" {
        read(&mut io::stdin())
    } else {
        fs::File::open(path).and_then(|mut file| read(&mut file))
    };
    contents.map_err(|error| Failure::Usage(format!("Cannot read {}: {error}.", path.display())))
}
