//! Plainer spellings of text, email addresses and telephone numbers.

use deunicode::deunicode_with_tofu;
use url::Host;

use crate::ldap::fold_name;
use crate::ldap::schema::Syntax;

/// The text without the spaces and invisible characters at its ends.
pub fn trimmed(text: &str) -> &str {
    text.trim_matches(|c: char| fold_name(c.encode_utf8(&mut [0; 4])).is_empty())
}

/// The text on one line, in the characters that the syntax allows.
pub fn text(text: &str, syntax: Syntax) -> String {
    let mut plain = text.replace(char::is_control, " ");
    if syntax != Syntax::Any {
        plain = deunicode_with_tofu(&plain, "");
    }
    if syntax == Syntax::Printable {
        plain = plain.replace(|c| !Syntax::is_printable(c), " ");
    }
    plain.trim().to_owned()
}

/// The same address with its domain in ASCII (RFC 5890). The part before the `@` has no other
/// spelling: `jorg` is not `jörg`.
pub fn email(address: &str) -> Option<String> {
    let (local, domain) = trimmed(address).rsplit_once('@')?;
    if domain.is_ascii() {
        return Some(format!("{local}@{domain}"));
    }
    match Host::parse(domain).ok()? {
        Host::Domain(domain) => Some(format!("{local}@{domain}")),
        _ => None,
    }
}

/// The same number as a Printable String. Text without a digit is no number.
pub fn phone(number: &str) -> Option<String> {
    let mut ascii = String::new();
    for c in number.chars() {
        match c {
            '\u{2010}'..='\u{2015}' | '\u{2212}' | '\u{30FC}' => ascii.push('-'),
            _ if c.is_whitespace() => ascii.push(' '),
            // A symbol's transliteration is its name, such as "telephone".
            _ if c.is_ascii() || c.is_alphanumeric() || is_full_width(c) => {
                ascii += &deunicode_with_tofu(c.encode_utf8(&mut [0; 4]), "");
            }
            _ => {}
        }
    }

    let plain = without_uri_syntax(ascii.trim())
        .replace('#', " x")
        .replace(|c| !Syntax::is_printable(c), " ");
    let words: Vec<&str> = plain.split_whitespace().collect();
    let has_digit = plain.contains(|c: char| c.is_ascii_digit());
    has_digit.then(|| words.join(" "))
}

fn is_full_width(c: char) -> bool {
    matches!(c, '\u{FF01}'..='\u{FF5E}')
}

/// Turns `tel:555-0100;ext=12;phone-context=+1` (RFC 3966) into `+1 555-0100 x12`.
fn without_uri_syntax(text: &str) -> String {
    let uri = match text.split_once(':') {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("tel") => rest,
        _ if text.contains(";ext=") => text,
        _ => return text.to_owned(),
    };

    let uri = percent_encoding::percent_decode_str(uri).decode_utf8_lossy();
    let mut parts = uri.split(';');
    let mut number = parts.next().unwrap_or_default().to_owned();
    for (name, value) in parts.filter_map(|parameter| parameter.split_once('=')) {
        if name.eq_ignore_ascii_case("ext") {
            number = format!("{number} x{value}");
        } else if name.eq_ignore_ascii_case("phone-context") && value.starts_with('+') {
            number = format!("{value} {number}");
        }
    }
    number
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_number_keeps_its_digits() {
        for (sent, stored) in [
            ("+1\u{a0}555\u{202f}0100", "+1 555 0100"),
            ("\u{202a}+1 555\u{2011}0100\u{202c}", "+1 555-0100"),
            ("tel:+1-555-0100;ext=12", "+1-555-0100 x12"),
            ("TEL:555-0100;phone-context=+1", "+1 555-0100"),
            ("＋８１（３）１２３４", "+81(3)1234"),
            ("٠١٢٣", "0123"),
            ("☎ 555_0100 #7", "555 0100 x7"),
            ("0100 (Büro)", "0100 (Buro)"),
        ] {
            assert_eq!(phone(sent).as_deref(), Some(stored));
        }
        assert_eq!(phone("n/a!"), None);
    }

    #[test]
    fn an_address_stays_the_same_mailbox() {
        for (sent, stored) in [
            ("jo@bücher.test", "jo@xn--bcher-kva.test"),
            ("\u{200b}jo@example.test\u{a0}", "jo@example.test"),
            ("jörg@example.test", "jörg@example.test"),
        ] {
            assert_eq!(email(sent).as_deref(), Some(stored));
        }
    }
}
