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
    let contents = if path == "-" {
        let mut bytes = Vec::new();
        io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        fs::read(path)
    };
    contents.map_err(|error| Failure::Usage(format!("Cannot read {}: {error}.", path.display())))
}
