//! Search filters (RFC 4515). Values are escaped on output, so text cannot become syntax.

use std::fmt;

use super::{AttributeName, Bytes};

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
    Raw(String),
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
        match skip_filter(&text, 0) {
            Some("") => Ok(Self::Raw(text)),
            _ => Err(format!(
                "{text:?} is not an LDAP filter such as \"(&(employeeType=staff)(mail=*))\""
            )),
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
            Self::Raw(text) => f.write_str(text),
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

/// Returns what follows one well-formed filter.
fn skip_filter(text: &str, depth: usize) -> Option<&str> {
    const MAX_DEPTH: usize = 32;
    let inner = text.strip_prefix('(').filter(|_| depth < MAX_DEPTH)?;
    if let Some(negated) = inner.strip_prefix('!') {
        return skip_filter(negated, depth + 1)?.strip_prefix(')');
    }
    if let Some(list) = inner.strip_prefix(['&', '|']) {
        let mut rest = skip_filter(list, depth + 1)?;
        while rest.starts_with('(') {
            rest = skip_filter(rest, depth + 1)?;
        }
        return rest.strip_prefix(')');
    }
    let (item, rest) = inner.split_once(')')?;
    let (left, value) = item.split_once('=')?;
    let names = left.strip_suffix(['<', '>', '~', ':']).unwrap_or(left);
    let is_escape = |after: &str| {
        after
            .get(..2)
            .is_some_and(|digits| hex::decode(digits).is_ok())
    };
    let rules: Vec<&str> = names.split(':').skip(1).collect();
    let is_valid = names
        .split(':')
        .all(|name| name.parse::<AttributeName>().is_ok())
        && (rules.is_empty() || left.ends_with(':'))
        && matches!(rules.as_slice(), [] | [_] | ["dn", _])
        && !rules.concat().contains(';')
        && (names == left || !value.contains('*'))
        && !value.contains(['(', '\0'])
        && !value.contains("**")
        && value.split('\\').skip(1).all(is_escape);
    is_valid.then_some(rest)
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
