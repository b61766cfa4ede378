//! Distinguished names (RFC 4514).

use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use serde::Deserialize;
use unicode_normalization::UnicodeNormalization;

use super::AttributeName;

/// A DN, compared as directories compare names: without case, spacing, the choice of escapes, or
/// the choice between a composed and a decomposed accent.
///
/// Some servers ignore more, such as the width of letters or accents altogether, where others would
/// see two entries. So the DN that a server returns is to be preferred to the one asked for.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "String")]
pub struct Dn(Arc<Forms>);

/// The three forms in which a DN is needed.
#[derive(Default)]
struct Forms {
    /// The DN as it is sent. Here and in `key`, a comma inside a value is escaped in hex, so both
    /// can be cut into RDNs at their commas.
    text: String,
    /// The comparable form, in which every RDN ends in a comma.
    key: String,
    /// The RDNs, the entry's own first. They are parsed on first use, since most DNs are only
    /// compared and passed on.
    rdns: OnceLock<Vec<Rdn>>,
}

/// A relative distinguished name: one or more attributes with unescaped values.
pub type Rdn = Vec<(AttributeName, String)>;

impl Dn {
    pub fn child(&self, rdn: Rdn) -> Self {
        let mut text = rdn_text(&rdn);
        if !self.is_root() {
            text.push(',');
            text.push_str(&self.0.text);
        }
        Self::unparsed(text, rdn_key(&rdn) + &self.0.key)
    }

    /// Puts a relative DN below `base`. A DN that already ends in `base` stays as it is.
    pub fn under(&self, base: &Self) -> Self {
        if self.is_within(base) {
            return self.clone();
        }
        Self::new([self.rdns(), base.rdns()].concat())
    }

    /// This DN with another value for an attribute of the entry's own name.
    pub fn with_value(&self, attribute: &AttributeName, value: &str) -> Self {
        let mut rdn = self.rdn().to_vec();
        for (name, old_value) in &mut rdn {
            if name == attribute {
                *old_value = value.to_owned();
            }
        }
        self.parent().child(rdn)
    }

    /// This DN with its own name composed and decomposed (NFC and NFD), where that changes it. Samba
    /// and 389 DS take each spelling for another entry.
    pub fn other_spellings(&self) -> Vec<Self> {
        let mut composed = self.rdn().to_vec();
        for (_, value) in &mut composed {
            *value = value.nfc().collect();
        }
        let mut decomposed = self.rdn().to_vec();
        for (_, value) in &mut decomposed {
            *value = value.nfd().collect();
        }

        let others = [composed, decomposed]
            .into_iter()
            .filter(|rdn| rdn != self.rdn());
        others.map(|rdn| self.parent().child(rdn)).collect()
    }

    pub fn parent(&self) -> Self {
        let (_, text) = self.0.text.split_once(',').unwrap_or_default();
        let (_, key) = self.0.key.split_once(',').unwrap_or_default();
        Self::unparsed(text.to_owned(), key.to_owned())
    }

    pub fn rdn(&self) -> &[(AttributeName, String)] {
        self.rdns().first().map_or(&[], Vec::as_slice)
    }

    /// The entry's own name alone, as a rename takes it.
    pub fn relative(&self) -> Self {
        let text = self.0.text.split(',').next().unwrap_or_default();
        let key = self.0.key.split_inclusive(',').next().unwrap_or_default();
        Self::unparsed(text.to_owned(), key.to_owned())
    }

    pub fn is_root(&self) -> bool {
        self.0.key.is_empty()
    }

    /// Whether this is `base` or lies below it.
    pub fn is_within(&self, base: &Self) -> bool {
        let above = self.0.key.strip_suffix(&base.0.key);
        above.is_some_and(|above| above.is_empty() || above.ends_with(','))
    }

    /// Drops the RDNs that a template left empty.
    pub fn without_empty_parts(&self) -> Self {
        let filled = self
            .rdns()
            .iter()
            .filter(|rdn| rdn.iter().all(|(_, value)| !value.trim().is_empty()));
        Self::new(filled.cloned().collect())
    }

    /// A text that is equal for two DNs exactly if they are equal.
    pub fn comparable(&self) -> &str {
        &self.0.key
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.text.clone().into_bytes()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        str::from_utf8(bytes).ok()?.parse().ok()
    }

    /// Escapes an attribute's value for use in an RDN.
    pub fn escape(value: &str) -> String {
        let mut escaped = String::with_capacity(value.len());
        for (position, c) in value.char_indices() {
            let is_at_edge = position == 0 || position + 1 == value.len();
            if is_special(c) || (c == ' ' && is_at_edge) {
                let _infallible = write!(escaped, "\\{:02X}", u32::from(c));
            } else {
                escaped.push(c);
            }
        }
        escaped
    }

    fn new(rdns: Vec<Rdn>) -> Self {
        let texts: Vec<String> = rdns.iter().map(rdn_text).collect();
        Self(Arc::new(Forms {
            text: texts.join(","),
            key: rdns.iter().map(rdn_key).collect(),
            rdns: rdns.into(),
        }))
    }

    fn unparsed(text: String, key: String) -> Self {
        Self(Arc::new(Forms {
            text,
            key,
            rdns: OnceLock::new(),
        }))
    }

    fn rdns(&self) -> &[Rdn] {
        self.0
            .rdns
            .get_or_init(|| parse(&self.0.text).unwrap_or_default())
    }
}

impl FromStr for Dn {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if is_plain(text) {
            let mut key = [text, ","].concat();
            key.make_ascii_lowercase();
            return Ok(Self::unparsed(text.to_owned(), key));
        }
        parse(text)
            .map(Self::new)
            .ok_or_else(|| format!("{text:?} is not a DN such as \"ou=People,dc=example,dc=com\""))
    }
}

impl TryFrom<String> for Dn {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Dn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.text)
    }
}

impl fmt::Debug for Dn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0.text, f)
    }
}

impl PartialEq for Dn {
    fn eq(&self, other: &Self) -> bool {
        self.0.key == other.0.key
    }
}

impl Eq for Dn {}

impl Hash for Dn {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.key.hash(state);
    }
}

fn rdn_text(rdn: &Rdn) -> String {
    let parts: Vec<String> = rdn
        .iter()
        .map(|(name, value)| format!("{name}={}", Dn::escape(value)))
        .collect();
    parts.join("+")
}

/// The comparable form of one RDN, with its closing comma.
fn rdn_key(rdn: &Rdn) -> String {
    let mut parts = Vec::new();
    for (name, value) in rdn {
        let words: Vec<&str> = value.split(' ').filter(|word| !word.is_empty()).collect();
        let value: String = words.join(" ").to_lowercase().nfc().collect();
        parts.push(format!("{name}={}", Dn::escape(&value)).to_ascii_lowercase());
    }

    parts.sort_unstable();
    parts.join("+") + ","
}

fn is_special(c: char) -> bool {
    c.is_ascii_control() || matches!(c, '"' | '+' | ',' | ';' | '<' | '=' | '>' | '\\' | '#')
}

/// Whether the text is a DN that is already spelt as we would write it.
fn is_plain(text: &str) -> bool {
    let is_plain_rdn = |(name, value): (&str, &str)| {
        let is_name = name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric());
        is_name && !value.contains(is_special) && value.split(' ').all(|word| !word.is_empty())
    };
    text.is_ascii()
        && text
            .split(',')
            .all(|rdn| rdn.split_once('=').is_some_and(is_plain_rdn))
}

fn parse(text: &str) -> Option<Vec<Rdn>> {
    let mut rdns = Vec::new();
    if text.trim().is_empty() {
        return Some(rdns);
    }

    let mut bytes = text.bytes();
    let mut rdn = Rdn::new();
    loop {
        let name = parse_name(&mut bytes)?;
        let (value, separator) = parse_value(&mut bytes)?;
        rdn.push((name, value));

        if separator != Some(b'+') {
            rdns.push(std::mem::take(&mut rdn));
        }
        if separator.is_none() {
            return Some(rdns);
        }
    }
}

/// Reads an attribute's name and the `=` after it.
fn parse_name(bytes: &mut impl Iterator<Item = u8>) -> Option<AttributeName> {
    let mut name = Vec::new();
    loop {
        match bytes.next()? {
            b'=' => return str::from_utf8(&name).ok()?.trim().parse().ok(),
            byte => name.push(byte),
        }
    }
}

/// Returns the unescaped value and the separator that ended it.
fn parse_value(bytes: &mut impl Iterator<Item = u8>) -> Option<(String, Option<u8>)> {
    let mut value = Vec::new();
    // Spaces at the edges count only when they are escaped.
    let mut significant_length = 0;
    let separator = loop {
        match bytes.next() {
            separator @ (None | Some(b',' | b'+')) => break separator,
            Some(b' ') if value.is_empty() => continue,
            Some(b' ') => {
                value.push(b' ');
                continue;
            }
            Some(b'\\') => value.push(parse_escape(bytes)?),
            Some(byte) => value.push(byte),
        }
        significant_length = value.len();
    };

    value.truncate(significant_length);
    Some((String::from_utf8(value).ok()?, separator))
}

/// Reads what follows a backslash: two hex digits, or one byte that stands for itself.
fn parse_escape(bytes: &mut impl Iterator<Item = u8>) -> Option<u8> {
    let hex_digit = |byte: u8| char::from(byte).to_digit(16);
    let first = bytes.next()?;
    let Some(high) = hex_digit(first) else {
        return Some(first);
    };
    let low = hex_digit(bytes.next()?)?;
    u8::try_from(high * 16 + low).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn dn(text: &str) -> Dn {
        text.parse().unwrap()
    }

    fn forms(dn: Dn) -> (String, String, Vec<Rdn>) {
        (dn.to_string(), dn.comparable().into(), dn.rdns().to_vec())
    }

    fn any_rdn() -> impl Strategy<Value = Rdn> {
        let part = ("[aB]{1,2}", r"(?s)([ ,+=\\#;<>]|.){0,6}");
        let part = part.prop_map(|(name, value)| (name.parse().unwrap(), value));
        prop::collection::vec(part, 1..3)
    }

    #[test]
    fn spelling_does_not_tell_names_apart() {
        assert_eq!(
            dn(r"CN=Lovelace\, Ada, OU=People"),
            dn(r"cn=lovelace\2C  ada,ou=people")
        );
        assert_eq!(dn("cn=a+uid=b,dc=x"), dn("uid=b+cn=a,dc=x"));
        assert_eq!(dn(r"cn=Zo\C3\AB"), dn("cn=ZOË"));
        assert_eq!(dn("cn=Zoe\u{308}"), dn("cn=ZOË"));
        assert_ne!(dn("cn=Zoe"), dn("cn=Zoë"));
    }

    #[test]
    fn an_escaped_comma_does_not_put_an_entry_inside_a_container() {
        let people = dn("ou=People,dc=x");
        assert!(dn("cn=a,ou=People,dc=x").is_within(&people));
        assert!(!dn(r"cn=a\,ou=People,dc=x").is_within(&people));
        assert!(!dn("cn=a,xou=People,dc=x").is_within(&people));
    }

    #[test]
    fn text_that_is_no_dn_is_refused() {
        for text in ["People", "ou=a,", "=a", r"cn=\4", r"cn=\FF", "a b=c"] {
            assert!(text.parse::<Dn>().is_err(), "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None,
            ..ProptestConfig::default() })]

        #[test]
        fn any_text_survives_escaping(value in r"(?s)([ ,+=\\#;<>]|.){0,12}") {
            let base = dn("dc=x");
            let read = dn(&base.child(vec![(AttributeName::known("cn"), value.clone())]).to_string());
            prop_assert_eq!(&read.rdn()[0].1, &value);
            prop_assert_eq!(read.parent(), base);
        }

        #[test]
        fn cutting_and_joining_the_text_equals_building_from_rdns(
            own in any_rdn(),
            above in prop::collection::vec(any_rdn(), 0..3),
        ) {
            let whole = Dn::new([vec![own.clone()], above.clone()].concat());
            let parent = Dn::new(above);
            prop_assert_eq!(forms(whole.parent()), forms(parent.clone()));
            prop_assert_eq!(forms(whole.relative()), forms(Dn::new(vec![own.clone()])));
            prop_assert_eq!(forms(parent.child(own)), forms(whole));
        }

        #[test]
        fn the_quick_way_reads_what_the_full_way_reads(text in "[aB]{1,2}=[aB ]{1,3}(,[aB]?=[aB +=]{1,3})?") {
            prop_assert_eq!(text.parse().ok().map(forms), parse(&text).map(Dn::new).map(forms));
        }
    }
}
