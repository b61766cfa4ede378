//! Decodes text as editors and shells really save it.

use std::borrow::Cow;

/// Reads UTF-8 and UTF-16, with or without a byte-order mark.
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, ..] => {
            Err("it is UTF-32 or not text; save it as UTF-8".to_owned())
        }
        [0xEF, 0xBB, 0xBF, rest @ ..] => utf8(rest),
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        // Everything that we read starts with an ASCII character, which gives the byte order away.
        [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0, ..] => utf16(bytes, u16::from_be_bytes),
        _ => utf8(bytes),
    }
}

/// Decodes a file, and gives all its lines the same ending.
pub fn decode_file(bytes: &[u8]) -> Result<String, String> {
    Ok(decode(bytes)?.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Escapes untrusted text into one line that cannot control a terminal or reorder the text around it.
pub fn printable(text: &str) -> String {
    let mut printable = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() || affects_layout(c) {
            printable.extend(c.escape_default());
        } else {
            printable.push(c);
        }
    }
    printable
}

/// Whether the character is a Unicode line separator or changes the direction of text.
fn affects_layout(c: char) -> bool {
    matches!(c, '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

fn utf8(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    str::from_utf8(bytes).map(Cow::Borrowed).map_err(|error| {
        let valid = bytes.iter().take(error.valid_up_to());
        let line = valid.filter(|byte| **byte == b'\n').count() + 1;
        format!("line {line} is not UTF-8, perhaps Windows-1252 or Latin-1; save it as UTF-8")
    })
}

fn utf16(bytes: &[u8], to_code_unit: fn([u8; 2]) -> u16) -> Result<Cow<'_, str>, String> {
    let (pairs, remainder) = bytes.as_chunks();
    let code_units = pairs.iter().copied().map(to_code_unit);
    match char::decode_utf16(code_units).collect() {
        Ok(text) if remainder.is_empty() => Ok(Cow::Owned(text)),
        _ => Err("it is damaged UTF-16; save it as UTF-8".to_owned()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        for text in ["a = \"é\"\r\n", "\u{feff}a = \"é\"\r\n", "a = \"é\"\r"] {
            let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [text.as_bytes(), &little, &big] {
                assert_eq!(decode_file(bytes).unwrap(), "a = \"é\"\n");
            }
        }
    }

    #[test]
    fn another_encoding_is_named() {
        assert!(
            decode(b"a\n\xE9")
                .unwrap_err()
                .starts_with("line 2 is not UTF-8")
        );
    }
}
