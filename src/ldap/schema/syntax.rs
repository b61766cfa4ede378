//! The syntaxes of RFC 4517 3.3 that limit what text an attribute holds.

/// What the OIDs of the standard syntaxes start with.
const OID_PREFIX: &str = "1.3.6.1.4.1.1466.115.121.1.";

/// What may follow a fax number, each after a `$`.
const FAX_PARAMETERS: [&str; 7] = [
    "twoDimensional",
    "fineResolution",
    "unlimitedLength",
    "b4Length",
    "a3Width",
    "b4Width",
    "uncompressed",
];

/// The kind of text that an attribute holds.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Syntax {
    /// Any text, or a syntax that the gateway leaves to the server.
    #[default]
    Any,
    Ascii,
    Printable,
    Telephone,
    Fax,
    /// A code of two letters.
    Country,
    /// Digits and spaces.
    Numeric,
    Integer,
}

impl Syntax {
    pub fn from_oid(oid: &str) -> Self {
        match oid.strip_prefix(OID_PREFIX) {
            Some("11") => Self::Country,
            Some("22") => Self::Fax,
            Some("26") => Self::Ascii,
            Some("27") => Self::Integer,
            Some("36") => Self::Numeric,
            Some("44") => Self::Printable,
            Some("50") => Self::Telephone,
            _ => Self::Any,
        }
    }

    pub fn accepts(self, text: &str) -> bool {
        match self {
            Self::Any => true,
            Self::Ascii => text.is_ascii(),
            Self::Printable | Self::Telephone => text.chars().all(Self::is_printable),
            Self::Fax => is_fax_number(text),
            Self::Country => text.len() == 2 && Self::Printable.accepts(text),
            Self::Numeric => text.chars().all(|c| c.is_ascii_digit() || c == ' '),
            Self::Integer => is_integer(text),
        }
    }

    /// Whether values are compared without their spaces and hyphens.
    pub fn is_number(self) -> bool {
        matches!(self, Self::Telephone | Self::Fax | Self::Numeric)
    }

    /// Whether a Printable String may hold the character.
    pub fn is_printable(c: char) -> bool {
        c.is_ascii_alphanumeric() || "'()+,-./:=? ".contains(c)
    }
}

fn is_fax_number(text: &str) -> bool {
    let mut parts = text.split('$');
    let number = parts.next().unwrap_or_default();
    let is_parameter = |part: &str| {
        let mut known = FAX_PARAMETERS.iter();
        known.any(|name| name.eq_ignore_ascii_case(part))
    };
    !number.is_empty() && Syntax::Printable.accepts(number) && parts.all(is_parameter)
}

fn is_integer(text: &str) -> bool {
    let digits = text.strip_prefix('-').unwrap_or(text);
    let is_number = !digits.is_empty() && digits.chars().all(|c| c.is_ascii_digit());
    text == "0" || (is_number && !digits.starts_with('0'))
}
