//! Search filters (RFC 4515). Values are escaped on output, so text cannot become syntax.

mod matching;
mod raw;

use std::cmp::Ordering;
use std::fmt;
use std::sync::Arc;

use super::{AttributeName, Bytes, Entry};
use raw::RawFilter;

/// A search filter. Build it with the methods, which fold constants away.
#[derive(Clone, Debug, PartialEq)]
pub enum Filter {
    Always,
    Never,
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
    Present(AttributeName),
    Equal(AttributeName, Bytes),
    GreaterOrEqual(AttributeName, Bytes),
    LessOrEqual(AttributeName, Bytes),
    /// Parts with a wildcard between each two. The first and the last may be empty.
    Substring(AttributeName, Vec<String>),
    /// All of these bits are set, by Active Directory's matching rule.
    HasBits(AttributeName, u32),
    /// A filter from a mapping, whose syntax has been checked.
    Raw(Arc<RawFilter>),
}

impl Filter {
    pub fn equal(attribute: &AttributeName, value: impl AsRef<[u8]>) -> Self {
        Self::Equal(attribute.clone(), value.as_ref().to_vec())
    }

    pub fn all(filters: impl IntoIterator<Item = Self>) -> Self {
        let mut flat = Vec::new();
        for filter in filters {
            match filter {
                Self::And(inner) => flat.extend(inner),
                other => flat.push(other),
            }
        }
        Self::join(flat, Self::Always, Self::Never, Self::And)
    }

    pub fn any(filters: impl IntoIterator<Item = Self>) -> Self {
        Self::join(filters, Self::Never, Self::Always, Self::Or)
    }

    pub fn and(self, other: Self) -> Self {
        Self::all([self, other])
    }

    /// Moves the negation down to the single tests, since 389 DS finds nothing for a negated `|`
    /// inside another `|`.
    pub fn negated(self) -> Self {
        match self {
            Self::And(all) => Self::any(all.into_iter().map(Self::negated)),
            Self::Or(any) => Self::all(any.into_iter().map(Self::negated)),
            Self::Always => Self::Never,
            Self::Never => Self::Always,
            Self::Not(inner) => *inner,
            other => Self::Not(other.into()),
        }
    }

    /// `start*middle*...*end`, without the `**` that an empty part would give.
    pub fn substring<'p>(
        attribute: &AttributeName,
        start: &'p str,
        middle: impl IntoIterator<Item = &'p str>,
        end: &'p str,
    ) -> Self {
        let mut parts = vec![start.to_owned()];
        parts.extend(
            middle
                .into_iter()
                .filter(|part| !part.is_empty())
                .map(str::to_owned),
        );
        parts.push(end.to_owned());

        if parts.iter().all(String::is_empty) {
            return Self::Present(attribute.clone());
        }
        Self::Substring(attribute.clone(), parts)
    }

    /// Accepts a filter that an operator wrote, with or without its outer parentheses.
    pub fn raw(text: &str) -> Result<Self, String> {
        let text = text.trim();
        let text = if text.starts_with('(') {
            text.to_owned()
        } else {
            format!("({text})")
        };
        match RawFilter::parse(&text) {
            Some(filter) => Ok(Self::Raw(filter.into())),
            None => Err(format!(
                "{text:?} is not an LDAP filter such as \"(&(employeeType=staff)(mail=*))\""
            )),
        }
    }

    /// The attributes that the filter tests, each once.
    pub fn attributes(&self) -> Vec<AttributeName> {
        let mut distinct = Vec::new();
        for name in self.tested_attributes() {
            if !distinct.contains(name) {
                distinct.push(name.clone());
            }
        }
        distinct
    }

    /// Whether an entry that was read with [`Self::attributes`] matches. Text is compared by
    /// [`fold_name`](super::fold_name).
    ///
    /// Returns `None` where only the server can tell: for an extensible or approximate match, the
    /// order of text, and an object class that the entry does not list but may inherit.
    pub fn evaluate(&self, entry: &Entry) -> Option<bool> {
        self.evaluate_or(entry, None)
    }

    /// Like [`Self::evaluate`], but a test that only the server could decide fails.
    pub fn matches(&self, entry: &Entry) -> bool {
        self.evaluate_or(entry, Some(false)) == Some(true)
    }

    /// `undecided` is the outcome of each test that only the server could decide.
    fn evaluate_or(&self, entry: &Entry, undecided: Option<bool>) -> Option<bool> {
        let evaluate = |filter: &Self| filter.evaluate_or(entry, undecided);
        let outcome = match self {
            Self::Always => Some(true),
            Self::Never => Some(false),
            Self::And(all) => matching::all(all.iter().map(evaluate)),
            Self::Or(any) => matching::any(any.iter().map(evaluate)),
            Self::Not(inner) => matching::not(evaluate(inner)),
            Self::Present(name) => Some(matching::present(entry, name)),
            Self::Equal(name, value) => matching::equal(entry, name, value),
            Self::GreaterOrEqual(name, bound) => {
                matching::ordered(entry, name, bound, Ordering::is_ge)
            }
            Self::LessOrEqual(name, bound) => {
                matching::ordered(entry, name, bound, Ordering::is_le)
            }
            Self::Substring(name, parts) => Some(matching::substring(entry, name, parts)),
            Self::HasBits(name, bits) => matching::has_bits(entry, name, *bits),
            Self::Raw(raw) => raw.evaluate_or(entry, undecided),
        };
        outcome.or(undecided)
    }

    fn tested_attributes(&self) -> Vec<&AttributeName> {
        match self {
            Self::Always | Self::Never => Vec::new(),
            Self::And(filters) | Self::Or(filters) => {
                filters.iter().flat_map(Self::tested_attributes).collect()
            }
            Self::Not(inner) => inner.tested_attributes(),
            Self::Present(name)
            | Self::Equal(name, _)
            | Self::GreaterOrEqual(name, _)
            | Self::LessOrEqual(name, _)
            | Self::Substring(name, _)
            | Self::HasBits(name, _) => vec![name],
            Self::Raw(raw) => raw.attributes(),
        }
    }

    /// Folds constants away, since few servers accept the empty `(&)` and `(|)`.
    fn join(
        filters: impl IntoIterator<Item = Self>,
        neutral: Self,
        decisive: Self,
        build: fn(Vec<Self>) -> Self,
    ) -> Self {
        let mut filters: Vec<Self> = filters
            .into_iter()
            .filter(|filter| *filter != neutral)
            .collect();

        if filters.contains(&decisive) {
            return decisive;
        }
        if filters.len() > 1 {
            return build(filters);
        }
        filters.pop().unwrap_or(neutral)
    }
}

impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::And(all) => write_list(f, '&', all),
            Self::Or(any) => write_list(f, '|', any),
            Self::Always => f.write_str("(objectClass=*)"),
            Self::Never => f.write_str("(!(objectClass=*))"),
            Self::Not(inner) => write!(f, "(!{inner})"),
            Self::Present(name) => write!(f, "({name}=*)"),
            Self::Equal(name, value) => write!(f, "({name}={})", Escaped(value)),
            Self::GreaterOrEqual(name, value) => write!(f, "({name}>={})", Escaped(value)),
            Self::LessOrEqual(name, value) => write!(f, "({name}<={})", Escaped(value)),
            Self::Substring(name, parts) => {
                let parts: Vec<String> = parts
                    .iter()
                    .map(|part| Escaped(part.as_bytes()).to_string())
                    .collect();
                write!(f, "({name}={})", parts.join("*"))
            }
            Self::HasBits(name, bits) => write!(f, "({name}:1.2.840.113556.1.4.803:={bits})"),
            Self::Raw(raw) => f.write_str(raw.as_str()),
        }
    }
}

fn write_list(f: &mut fmt::Formatter<'_>, operator: char, filters: &[Filter]) -> fmt::Result {
    write!(f, "({operator}")?;
    for filter in filters {
        write!(f, "{filter}")?;
    }
    f.write_str(")")
}

/// Displays a value with every byte escaped that is syntax or not printable ASCII.
struct Escaped<'v>(&'v [u8]);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let is_special = |byte: &u8| matches!(byte, b'(' | b')' | b'*' | b'\\' | ..b' ' | 0x7f..);
        for run in self.0.split_inclusive(is_special) {
            match run.split_last() {
                Some((last, plain)) if is_special(last) => {
                    f.write_str(str::from_utf8(plain).unwrap_or_default())?;
                    write!(f, "\\{last:02x}")?;
                }
                _ => f.write_str(str::from_utf8(run).unwrap_or_default())?,
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use ldap3::asn1::ASNTag;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    const CN: AttributeName = AttributeName::known("cn");

    #[test]
    fn constants_fold_away() {
        let test = Filter::equal(&CN, "a");
        assert_eq!(Filter::all([Filter::Always, test.clone()]), test);
        assert_eq!(Filter::all([Filter::Never, test.clone()]), Filter::Never);
        assert_eq!(Filter::any([]), Filter::Never);
        assert_eq!(Filter::substring(&CN, "", [""], "").to_string(), "(cn=*)");
        assert_eq!(
            Filter::substring(&CN, "a*", ["", "b"], "").to_string(),
            r"(cn=a\2a*b*)"
        );
    }

    #[test]
    fn a_written_filter_is_checked() {
        for good in ["cn=a*", "(&(a=1)(!(b>=2)))", r"(a:1.2.3:=\28)"] {
            assert!(ldap3::parse_filter(Filter::raw(good).unwrap().to_string()).is_ok());
        }
        for bad in [
            "",
            "(a=1",
            "(a=1)(b=2)",
            "(&)",
            "(a=**)",
            r"(a=\z)",
            "(a b=1)",
            "(a:0b.2:=1)",
            "(a:b;c:=1)",
        ] {
            assert!(Filter::raw(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_written_filter_keeps_its_text_and_names_its_attributes() {
        let text = r"(&(cn=Zo\C3\ABs*)(!(|(CN~=é)(member:1.2.3:=x)(age>=2))))";
        let filter = Filter::raw(text).unwrap();
        assert_eq!(filter.to_string(), text);
        assert_eq!(
            filter.attributes(),
            ["cn", "member", "age"].map(AttributeName::known)
        );
    }

    #[test]
    fn a_written_filter_is_evaluated_where_the_server_is_not_needed() {
        let mut entry = Entry::default();
        for (name, value) in [
            ("objectClass", "inetOrgPerson"),
            ("cn", "Zoë  Lovelace"),
            ("sn;lang-ja", "山田"),
            ("uidNumber", "900"),
            ("manager", "CN=Boss, DC=x"),
            ("pwdEndTime", "20300131090000Z"),
        ] {
            entry.append(AttributeName::known(name), vec![value.into()]);
        }

        for (text, outcome) in [
            ("(cn= ZOE\u{308} lovelace)", Some(true)),
            (r"(cn=zo\c3\ab *ove*ce)", Some(true)),
            ("(cn=zo *)", Some(false)),
            ("(cn=*lace*ace)", Some(false)),
            ("(&(sn=山田)(!(sn;lang-de=*))(!(mail=*)))", Some(true)),
            ("(manager=cn=boss,dc=x)", Some(true)),
            ("(uidNumber>=1000)", Some(false)),
            ("(pwdEndTime<=203001311000+0100)", Some(true)),
            ("(objectClass=INETORGPERSON)", Some(true)),
            ("(objectClass=person)", None),
            ("(cn>=a)", None),
            ("(!(cn~=zoe))", None),
            ("(&(cn:dn:=a)(mail=*))", Some(false)),
            ("(|(cn:1.2.3:=a)(cn=*))", Some(true)),
        ] {
            assert_eq!(
                Filter::raw(text).unwrap().evaluate(&entry),
                outcome,
                "{text}"
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None,
            ..ProptestConfig::default() })]

        #[test]
        fn any_value_survives_escaping(value in r"(?s)([()*\\\x00]|.){0,12}") {
            let sent = ldap3::parse_filter(Filter::equal(&CN, &value).to_string()).unwrap().into_structure();
            prop_assert_eq!(sent.id, 3, "an equality match");
            let parts = sent.expect_constructed().unwrap();
            prop_assert_eq!(parts[1].clone().expect_primitive().unwrap(), value.into_bytes());
        }
    }
}
