//! The GeneralizedTime syntax (RFC 4517 3.3.13).

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

pub fn parse(text: &str) -> Option<Timestamp> {
    let (digits, suffix) = text.split_at(text.find(|c: char| !c.is_ascii_digit())?);
    if digits.len() == 14
        && matches!(suffix, "Z" | ".0Z")
        && let Some(time) = parse_utc(digits.parse().ok()?)
    {
        return Some(time);
    }
    parse_any_form(digits, suffix)
}

/// Writes a time with a fraction, which Active Directory insists on and every other server accepts.
/// Returns `None` for a year before 0, which the syntax cannot express.
pub fn format(time: Timestamp) -> Option<String> {
    let pattern = if time.subsec_nanosecond() == 0 {
        "%Y%m%d%H%M%S.0Z"
    } else {
        "%Y%m%d%H%M%S%.fZ"
    };

    let text = time.strftime(pattern).to_string();
    if text.starts_with('-') {
        return None;
    }
    Some(text)
}

/// The fast path for `YYYYMMDDhhmmss`, the form of every entry's creation and modification time.
fn parse_utc(digits: u64) -> Option<Timestamp> {
    let two_digits_at = |place: u32| (digits / 10_u64.pow(place) % 100) as i8;
    let [month, day, hour, minute, second] = [8, 6, 4, 2, 0].map(two_digits_at);
    let year = i16::try_from(digits / 10_u64.pow(10)).ok()?;

    let time = DateTime::new(year, month, day, hour, minute, second, 0).ok()?;
    Offset::UTC.to_timestamp(time).ok()
}

fn parse_any_form(digits: &str, suffix: &str) -> Option<Timestamp> {
    // Minutes and seconds may be left out.
    let digits = format!("{digits:0<14}");
    let (date, time) = digits.split_at_checked(8)?;
    format!("{date}T{time}{suffix}").parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_servers_spelling_is_read() {
        for text in [
            "20300131090000Z",
            "20300131090000.0Z",
            "203001310900Z",
            "20300131100000+0100",
        ] {
            assert_eq!(
                parse(text).unwrap().to_string(),
                "2030-01-31T09:00:00Z",
                "{text}"
            );
        }
        assert_eq!(
            format(parse("20300131090000Z").unwrap()).unwrap(),
            "20300131090000.0Z"
        );
        assert_eq!(
            parse("20161231235960Z").unwrap().to_string(),
            "2016-12-31T23:59:59Z",
            "a leap second"
        );
        assert_eq!(["yesterday", "20300230090000Z"].map(parse), [None; 2]);
    }
}
