//! Distinguished names (RFC 4514).

use std::fmt::{self, Write};
use std::hash::{Hash, Hasher};
use std::str::FromStr;
use std::sync::{Arc, OnceLock};

use serde::Deserialize;

use super::AttributeName;

/// A DN, compared as directories compare names: without case, spacing or choice of escapes.
#[derive(Clone, Default, Deserialize)]
#[serde(try_from = "String")]
pub struct Dn(Arc<Forms>);

#[derive(Default)]
struct Forms {
    text: String,
    /// The comparable form, in which every RDN ends in a comma.
    key: String,
    /// The entry's own name first. Most DNs are only compared and passed on, so these wait until needed.
    rdns: OnceLock<Vec<Rdn>>,
}

/// One or more attributes with unescaped values.
pub type Rdn = Vec<(AttributeName, String)>;

impl Dn {
    pub fn child(&self, rdn: Rdn) -> Self {
        Self::new(
            [rdn]
                .into_iter()
                .chain(self.rdns().iter().cloned())
                .collect(),
        )
    }

    /// This relative DN below `base`. One that already ends in `base` stays as it is.
    pub fn under(&self, base: &Self) -> Self {
        if self.is_within(base) {
            return self.clone();
        }
        Self::new([self.rdns(), base.rdns()].concat())
    }

    /// This DN with another value for an attribute of the entry's own name.
    pub fn with_value(&self, attribute: &AttributeName, value: &str) -> Self {
        let part = |(name, old): &(AttributeName, String)| {
            (
                name.clone(),
                if name == attribute {
                    value.to_owned()
                } else {
                    old.clone()
                },
            )
        };
        self.parent().child(self.rdn().iter().map(part).collect())
    }

    pub fn parent(&self) -> Self {
        Self::new(self.rdns().iter().skip(1).cloned().collect())
    }

    pub fn rdn(&self) -> &[(AttributeName, String)] {
        self.rdns().first().map_or(&[], Vec::as_slice)
    }

    /// The entry's own name alone, as a rename takes it.
    pub fn relative(&self) -> Self {
        Self::new(self.rdns().iter().take(1).cloned().collect())
    }

    pub fn is_root(&self) -> bool {
        self.0.key.is_empty()
    }

    /// Whether this is `base` or lies below it.
    pub fn is_within(&self, base: &Self) -> bool {
        let above = self.0.key.strip_suffix(&base.0.key);
        above.is_some_and(|above| above.is_empty() || above.ends_with(','))
    }

    /// Drops the parts that a template left empty.
    pub fn without_empty_parts(&self) -> Self {
        let filled = self
            .rdns()
            .iter()
            .filter(|rdn| rdn.iter().all(|(_, value)| !value.trim().is_empty()));
        Self::new(filled.cloned().collect())
    }

    pub fn comparable(&self) -> &str {
        &self.0.key
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.text.clone().into_bytes()
    }

    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        str::from_utf8(bytes).ok()?.parse().ok()
    }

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
        let (mut texts, mut key) = (Vec::new(), String::new());
        for rdn in &rdns {
            let part =
                |name: &AttributeName, value: &str| format!("{name}={}", Self::escape(value));
            let folded = |(name, value): &(AttributeName, String)| {
                let words: Vec<&str> = value.split(' ').filter(|word| !word.is_empty()).collect();
                part(name, &words.join(" ")).to_lowercase()
            };
            let mut parts: Vec<String> = rdn.iter().map(folded).collect();
            parts.sort_unstable();
            key.push_str(&parts.join("+"));
            key.push(',');
            texts.push(
                rdn.iter()
                    .map(|(name, value)| part(name, value))
                    .collect::<Vec<_>>()
                    .join("+"),
            );
        }
        Self(Arc::new(Forms {
            text: texts.join(","),
            key,
            rdns: rdns.into(),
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
            return Ok(Self(Arc::new(Forms {
                text: text.to_owned(),
                key,
                rdns: OnceLock::new(),
            })));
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
    let (mut rdns, mut rdn) = (Vec::new(), Rdn::new());
    if text.trim().is_empty() {
        return Some(rdns);
    }
    let mut bytes = text.bytes();
    loop {
        let mut has_equals = false;
        let name: Vec<u8> = bytes
            .by_ref()
            .take_while(|byte| {
                has_equals = *byte == b'=';
                !has_equals
            })
            .collect();
        let name = str::from_utf8(&name)
            .ok()
            .filter(|_| has_equals)?
            .trim()
            .parse()
            .ok()?;
        let (value, end) = parse_value(&mut bytes)?;
        rdn.push((name, value));
        if end != Some(b'+') {
            rdns.push(std::mem::take(&mut rdn));
        }
        if end.is_none() {
            return Some(rdns);
        }
    }
}

/// Returns the unescaped value and the separator that ended it.
fn parse_value(bytes: &mut impl Iterator<Item = u8>) -> Option<(String, Option<u8>)> {
    let digit = |byte: u8| char::from(byte).to_digit(16);
    let mut value = Vec::new();
    // Spaces at the edges count only when they are escaped.
    let mut significant = 0;
    let end = loop {
        match bytes.next() {
            end @ (None | Some(b',' | b'+')) => break end,
            Some(b' ') if value.is_empty() => continue,
            Some(b' ') => {
                value.push(b' ');
                continue;
            }
            Some(b'\\') => {
                let first = bytes.next()?;
                value.push(match digit(first) {
                    Some(high) => u8::try_from(high * 16 + digit(bytes.next()?)?).ok()?,
                    None => first,
                });
            }
            Some(byte) => value.push(byte),
        }
        significant = value.len();
    };
    value.truncate(significant);
    Some((String::from_utf8(value).ok()?, end))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn dn(text: &str) -> Dn {
        text.parse().unwrap()
    }

    #[test]
    fn spelling_does_not_tell_names_apart() {
        assert_eq!(
            dn(r"CN=Lovelace\, Ada, OU=People"),
            dn(r"cn=lovelace\2C  ada,ou=people")
        );
        assert_eq!(dn("cn=a+uid=b,dc=x"), dn("uid=b+cn=a,dc=x"));
        assert_eq!(dn(r"cn=Zo\C3\AB"), dn("cn=ZOË"));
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
        fn the_quick_way_reads_what_the_full_way_reads(text in "[aB]{1,2}=[aB ]{1,3}(,[aB]?=[aB +=]{1,3})?") {
            let forms = |dn: Dn| (dn.to_string(), dn.comparable().to_owned(), dn.rdns().to_vec());
            prop_assert_eq!(text.parse().ok().map(forms), parse(&text).map(Dn::new).map(forms));
        }
    }
}
