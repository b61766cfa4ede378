//! The kinds of value that settings have.
//!
//! Each is read from text, so the file and the environment mean the same. No message repeats a
//! value that could be a secret in the wrong place.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use aws_lc_rs::digest::{SHA256, digest};
use bytesize::ByteSize;
use ipnet::IpNet;
use jiff::{Span, SpanRelativeTo, Timestamp};
use toml::Value;

use crate::diagnostics::Section;

/// A SHA-256 hash.
pub type Digest = [u8; 32];

pub fn sha256(bytes: &[u8]) -> Digest {
    digest(&SHA256, bytes)
        .as_ref()
        .try_into()
        .unwrap_or_default()
}

/// A time, or a duration from now.
pub fn future_time(text: &str) -> Result<Timestamp, String> {
    let now = Timestamp::now();
    let after = |span: Duration| {
        let time = now.checked_add(span).ok()?;
        Timestamp::from_second(time.as_second() + 1).ok()
    };
    let time = time(text).ok().or_else(|| after(duration(text).ok()?));
    time.filter(|time| *time > now)
        .ok_or_else(|| "write a time to come, such as 2030-01-31T00:00:00Z or 24h".to_owned())
}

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
    Some(
        values
            .iter()
            .filter_map(|value| convert(section, key, value, &parse))
            .collect(),
    )
}

pub fn one_or_many(value: Value) -> Vec<Value> {
    match value {
        Value::Array(values) => values,
        one => vec![one],
    }
}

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
    parsed
        .map_err(|reason| {
            section.note(
                key,
                format_args!("`{key}`: {}.", reason.trim_end_matches('.')),
            )
        })
        .ok()
}

/// Notes a key that is absent. `example` shows a value.
pub fn insist(section: &mut Section, key: &str, example: &str) {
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
    match (1..=64).contains(&text.len()) && text.chars().all(is_allowed) {
        true => Ok(text.to_owned()),
        false => Err(format!(
            "The name {text:?} must be 1 to 64 ASCII letters, digits, hyphens, underscores or dots."
        )),
    }
}

pub fn flag(text: &str) -> Result<bool, String> {
    text.to_ascii_lowercase()
        .parse()
        .map_err(|_| "write true or false".to_owned())
}

pub fn count(text: &str) -> Result<usize, String> {
    let count = text
        .parse()
        .ok()
        .filter(|count| (1..=1_000_000).contains(count));
    count.ok_or_else(|| "write a whole number from 1 to 1000000".to_owned())
}

pub fn duration(text: &str) -> Result<Duration, String> {
    // Far above any use, and far below what would overflow a clock.
    const LONGEST: Duration = Duration::from_hours(24 * 3650);
    let read = |span: Span| {
        span.to_duration(SpanRelativeTo::days_are_24_hours())
            .ok()?
            .try_into()
            .ok()
    };
    let duration = if text == "0" {
        Some(Duration::ZERO)
    } else {
        text.parse().ok().and_then(read)
    };
    let unreadable =
        || r#"write a time with its unit, such as "500ms", "10s", "5m", "2h" or "7d""#.to_owned();
    duration
        .filter(|duration| *duration <= LONGEST)
        .ok_or_else(unreadable)
}

pub fn timeout(text: &str) -> Result<Duration, String> {
    Some(duration(text)?)
        .filter(|time| !time.is_zero())
        .ok_or_else(|| "it must be more than zero".to_owned())
}

pub fn size(text: &str) -> Result<usize, String> {
    let bytes = text
        .parse::<ByteSize>()
        .ok()
        .and_then(|size| size.as_u64().try_into().ok());
    bytes
        .filter(|bytes| *bytes >= 1024)
        .ok_or_else(|| r#"write a size of at least 1 KiB, such as "16 MiB""#.to_owned())
}

pub fn time(text: &str) -> Result<Timestamp, String> {
    text.parse().map_err(|_| {
        r#"write a date, a time and a zone, such as "2030-01-31T00:00:00Z""#.to_owned()
    })
}

pub fn address(text: &str) -> Result<SocketAddr, String> {
    let on_localhost = || {
        Some(
            (
                Ipv4Addr::LOCALHOST,
                text.strip_prefix("localhost:")?.parse().ok()?,
            )
                .into(),
        )
    };
    let unreadable =
        || r#"write an IP address and a port, such as "127.0.0.1:8443" or "[::]:8443""#.to_owned();
    text.parse()
        .ok()
        .or_else(on_localhost)
        .ok_or_else(unreadable)
}

pub fn network(text: &str) -> Result<IpNet, String> {
    let network = text
        .parse()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.map_err(|_| format!(r#"{text:?} is not an address or a range such as "192.0.2.0/24""#))
}

/// Hexadecimal, also with the colons or spaces that certificate tools print.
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
