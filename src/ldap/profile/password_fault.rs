//! What is wrong with a password, as far as a server's refusal tells.

/// The rule of a password policy that a password breaks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PasswordFault {
    /// It has the least number of characters, if the server names one.
    TooShort(Option<u32>),
    TooSimple,
    /// OpenLDAP has one message for both.
    TooShortOrSimple,
    UsedBefore,
    /// The last change is too recent, whatever the password.
    TooSoon,
    /// Windows and 389 DS do not name the rule.
    Unspecified,
}

impl PasswordFault {
    /// `phrases` are those of a profile.
    pub(super) fn of(diagnostic: &str, phrases: &[(&str, Self)]) -> Self {
        let diagnostic = diagnostic.to_ascii_lowercase();
        for (phrase, fault) in phrases {
            let Some((_, rest)) = diagnostic.split_once(phrase) else {
                continue;
            };
            if matches!(fault, Self::TooShort(_)) {
                return Self::TooShort(rest.split(' ').find_map(|word| word.parse().ok()));
            }
            return *fault;
        }
        Self::Unspecified
    }
}
