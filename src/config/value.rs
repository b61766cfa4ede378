//! The kinds of value that settings have.
//!
//! Every value is parsed from text, so the file and the environment mean the same. No message repeats a
//! value that could be a secret in the wrong place.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use bytesize::ByteSize;
use ipnet::IpNet;
use jiff::{Span, SpanRelativeTo, Timestamp};
use toml::Value;

use crate::diagnostics::Section;

const MAX_NAME_LENGTH: usize = 64;
const MAX_COUNT: usize = 1_000_000;
/// Ten years: far above any use, and far below what would overflow a clock.
const MAX_DURATION: Duration = Duration::from_hours(24 * 3650);
const MIN_SIZE: usize = 1024;

/// A SHA-256 hash.
pub type Digest = [u8; 32];

pub fn sha256(bytes: &[u8]) -> Digest {
    digest(&SHA256, bytes)
        .as_ref()
        .try_into()
        .unwrap_or_default()
}

/// Takes a key and parses its value. A mistake is noted in the section and gives `None`.
pub fn take<T>(
    section: &mut Section,
    key: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Option<T> {
    let value = section.raw(key)?;
    convert(section, key, &value, parse)
}

/// Takes a key that holds one value or a list of them.
pub fn take_list<T>(
    section: &mut Section,
    key: &str,
    parse: impl Fn(&str) -> Result<T, String>,
) -> Option<Vec<T>> {
    let values = one_or_many(section.raw(key)?);
    let parsed = values
        .iter()
        .filter_map(|value| convert(section, key, value, &parse));
    Some(parsed.collect())
}

pub fn one_or_many(value: Value) -> Vec<Value> {
    match value {
        Value::Array(values) => values,
        one => vec![one],
    }
}

/// Parses a value that was already taken, and notes a mistake at `key`.
pub fn convert<T>(
    section: &Section,
    key: &str,
    value: &Value,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Option<T> {
    let parsed = match value {
        Value::String(text) => parse(text.trim()),
        Value::Array(_) | Value::Table(_) => {
            Err("give a single value here, not a list or a table".to_owned())
        }
        other => parse(&other.to_string()),
    };

    if let Err(reason) = &parsed {
        let reason = reason.trim_end_matches('.');
        section.note(key, format_args!("`{key}`: {reason}."));
    }
    parsed.ok()
}

/// Notes a mistake if the key is absent, with `example` as a sample value. A key that is present
/// stays in the section for `take`.
pub fn require(section: &mut Section, key: &str, example: &str) {
    if !section.has(key) {
        section.require::<Value>(key, example);
    }
}

pub fn text(text: &str) -> Result<String, String> {
    if text.is_empty() {
        Err("it is empty".to_owned())
    } else {
        Ok(text.to_owned())
    }
}

/// The name of a client or a directory, which stands unescaped in metrics and in HTTP Basic.
pub fn name(text: &str) -> Result<String, String> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    if (1..=MAX_NAME_LENGTH).contains(&text.len()) && text.chars().all(is_allowed) {
        Ok(text.to_owned())
    } else {
        Err(format!(
            "The name {text:?} must be 1 to {MAX_NAME_LENGTH} ASCII letters, digits, hyphens, \
             underscores or dots."
        ))
    }
}

pub fn flag(text: &str) -> Result<bool, String> {
    text.to_ascii_lowercase()
        .parse()
        .map_err(|_| "write true or false".to_owned())
}

pub fn count(text: &str) -> Result<usize, String> {
    match text.parse() {
        Ok(count @ 1..=MAX_COUNT) => Ok(count),
        _ => Err(format!("write a whole number from 1 to {MAX_COUNT}")),
    }
}

pub fn duration(text: &str) -> Result<Duration, String> {
    if text == "0" {
        return Ok(Duration::ZERO);
    }
    match parse_span(text) {
        Some(duration) if duration <= MAX_DURATION => Ok(duration),
        _ => Err(
            r#"write a time with its unit, such as "500ms", "10s", "5m", "2h" or "7d""#.to_owned(),
        ),
    }
}

/// A duration other than zero.
pub fn timeout(text: &str) -> Result<Duration, String> {
    let timeout = duration(text)?;
    if timeout.is_zero() {
        return Err("it must be more than zero".to_owned());
    }
    Ok(timeout)
}

pub fn size(text: &str) -> Result<usize, String> {
    let size = text.parse::<ByteSize>();
    match size.map(|size| usize::try_from(size.as_u64())) {
        Ok(Ok(bytes)) if bytes >= MIN_SIZE => Ok(bytes),
        _ => Err(r#"write a size of at least 1 KiB, such as "16 MiB""#.to_owned()),
    }
}

pub fn time(text: &str) -> Result<Timestamp, String> {
    text.parse().map_err(|_| {
        r#"write a date, a time and a zone, such as "2030-01-31T00:00:00Z""#.to_owned()
    })
}

/// A time in the future, written as a time or as a duration from now.
pub fn future_time(text: &str) -> Result<Timestamp, String> {
    let now = Timestamp::now();
    let parsed = match duration(text) {
        Ok(duration) => next_whole_second(now, duration),
        Err(_) => time(text).ok(),
    };
    match parsed {
        Some(time) if time > now => Ok(time),
        _ => Err("write a time to come, such as 2030-01-31T00:00:00Z or 24h".to_owned()),
    }
}

pub fn address(text: &str) -> Result<SocketAddr, String> {
    if let Some(port) = text.strip_prefix("localhost:")
        && let Ok(port) = port.parse()
    {
        return Ok(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), port));
    }
    text.parse().map_err(|_| {
        r#"write an IP address and a port, such as "127.0.0.1:8443" or "[::]:8443""#.to_owned()
    })
}

/// A range in CIDR notation, or a single address.
pub fn network(text: &str) -> Result<IpNet, String> {
    let network = text
        .parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| format!(r#"{text:?} is not an address or a range such as "192.0.2.0/24""#))
}

/// A SHA-256 hash in hexadecimal, with or without the colons or spaces that certificate tools print.
pub fn hash(text: &str) -> Result<Digest, String> {
    let digest = hex::decode(text.replace([':', ' '], ""))
        .ok()
        .and_then(|bytes| bytes.try_into().ok());
    match digest {
        Some(digest) if digest == sha256(b"") => {
            Err("this is the hash of nothing; hash the real value".to_owned())
        }
        Some(digest) => Ok(digest),
        None => Err("write a SHA-256 hash as 64 hexadecimal digits".to_owned()),
    }
}

fn parse_span(text: &str) -> Option<Duration> {
    let span: Span = text.parse().ok()?;
    let signed = span.to_duration(SpanRelativeTo::days_are_24_hours()).ok()?;
    signed.try_into().ok()
}

/// The first whole second after `start + duration`.
fn next_whole_second(start: Timestamp, duration: Duration) -> Option<Timestamp> {
    let end = start.checked_add(duration).ok()?;
    Timestamp::from_second(end.as_second() + 1).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_duration_needs_its_unit() {
        assert_eq!(duration("1h 30m"), Ok(Duration::from_mins(90)));
        assert_eq!(duration("7d"), Ok(Duration::from_hours(168)));
        assert_eq!(duration("0s"), Ok(Duration::ZERO));
        for wrong in ["10", "-5s", "1 month", "99999d", ""] {
            assert!(duration(wrong).is_err(), "{wrong}");
        }
    }

    #[test]
    fn a_hash_may_be_written_as_tools_print_it() {
        assert_eq!(hash(&["AB"; 32].join(":")), Ok([0xab; 32]));
        assert!(hash(&"ab".repeat(20)).is_err());
        assert!(hash(&hex::encode(sha256(b""))).is_err());
    }
}
