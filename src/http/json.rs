//! Checks that a request's headers describe its body as JSON that the gateway can read.

use hyper::HeaderMap;
use hyper::header::{CONTENT_ENCODING, CONTENT_TYPE, HeaderName};
use serde_json::Value;

use crate::scim::{self, Error, ErrorKind};

/// Parses a request's body. An empty body is null, whatever the headers say.
pub fn read(headers: &HeaderMap, bytes: &[u8]) -> Result<Value, Error> {
    if !bytes.is_empty() {
        check_encoding(headers)?;
        check_content_type(headers, bytes)?;
    }
    scim::body::parse(bytes)
}

fn check_encoding(headers: &HeaderMap) -> Result<(), Error> {
    match lowercase_header(headers, CONTENT_ENCODING).as_str() {
        // Some Java clients put the charset in this header.
        "" | "identity" | "utf-8" => Ok(()),
        encoding => Err(unsupported(
            "Content-Encoding",
            encoding,
            "the body uncompressed",
        )),
    }
}

fn check_content_type(headers: &HeaderMap, bytes: &[u8]) -> Result<(), Error> {
    let content_type = lowercase_header(headers, CONTENT_TYPE);
    let mut parts = content_type.split(';').map(str::trim);

    let media_type = parts.next().unwrap_or_default();
    let is_json = media_type.ends_with("/json") || media_type.ends_with("+json");
    if !media_type.is_empty() && !is_json {
        return Err(unsupported(
            "Content-Type",
            media_type,
            "application/scim+json",
        ));
    }

    let charset = parts.find_map(|part| part.strip_prefix("charset="));
    match charset.map(|name| name.trim_matches('"')) {
        None | Some("utf-8" | "utf8" | "utf-16" | "utf-16le" | "utf-16be") => Ok(()),
        // These charsets agree with UTF-8 on ASCII, and on nothing else.
        Some("us-ascii" | "iso-8859-1" | "windows-1252") if bytes.is_ascii() => Ok(()),
        Some(charset) => Err(unsupported("charset", charset, "UTF-8")),
    }
}

/// The header's value, or an empty string if it is absent.
fn lowercase_header(headers: &HeaderMap, name: HeaderName) -> String {
    let value = headers.get(name).map(|value| value.as_bytes());
    String::from_utf8_lossy(value.unwrap_or_default()).to_lowercase()
}

fn unsupported(label: &str, value: &str, expected: &str) -> Error {
    ErrorKind::UnsupportedMediaType.error(format!(
        "The {label} {} is not supported. Send {expected}.",
        Error::quote(value)
    ))
}
