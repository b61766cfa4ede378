//! Reads the list of people to preview: a table, or SCIM JSON.

mod columns;
mod item;
mod json;
mod table;

pub use item::Item;

use crate::diagnostics::text;
use crate::mapping::Mapping;

pub const MAX_FILE_BYTES: usize = 256 << 20;

/// The resources of one file.
pub struct Input {
    pub items: Vec<Item>,
    /// The headers that name nothing, or nothing that the mapping stores.
    pub skipped_columns: Vec<String>,
}

impl Input {
    /// The error is a sentence that says what is wrong with the file.
    pub fn read(bytes: &[u8], mapping: &Mapping) -> Result<Self, String> {
        let text = decode(bytes)?;
        let mut skipped_columns = Vec::new();
        let items = if is_json(&text) {
            json::read(&text, mapping)?
        } else {
            let users = mapping.named("User");
            let users = users.ok_or("A table lists users, and the mapping has no [User].")?;
            table::read(&text, &users.scim, &mut skipped_columns)?
        };

        if items.is_empty() {
            return Err("The file lists nobody.".to_owned());
        }
        Ok(Self {
            items,
            skipped_columns,
        })
    }
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    const WORKBOOK_SIGNATURES: [&[u8]; 2] = [b"PK\x03\x04", b"\xD0\xCF\x11\xE0"];

    if bytes.len() > MAX_FILE_BYTES {
        let limit = MAX_FILE_BYTES >> 20;
        return Err(format!("The file is larger than {limit} MiB."));
    }
    if WORKBOOK_SIGNATURES
        .iter()
        .any(|start| bytes.starts_with(start))
    {
        return Err("This is a workbook or an archive. Save the list as CSV.".to_owned());
    }

    match text::decode_file(bytes) {
        Ok(text) => Ok(text),
        // Excel saves "CSV" in Windows-1252. A file that is partly UTF-8 is damaged instead.
        Err(_) if !bytes.contains(&0) && !is_partly_utf8(bytes) => {
            let (text, _) = encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes);
            text::decode_file(text.as_bytes())
        }
        Err(reason) => Err(format!("The file cannot be read: {reason}.")),
    }
}

fn is_partly_utf8(bytes: &[u8]) -> bool {
    bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii())
}

/// A title in brackets above a table is not JSON.
fn is_json(text: &str) -> bool {
    let start = text.trim_start();
    let start = start.strip_prefix('[').map_or(start, str::trim_start);
    start.starts_with(['{', ']'])
}
