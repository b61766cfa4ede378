//! One definition in a subschema (RFC 4512 4.1), as keywords with their values.

/// The keywords that stand alone.
const FLAGS: [&str; 7] = [
    "OBSOLETE",
    "SINGLE-VALUE",
    "COLLECTIVE",
    "NO-USER-MODIFICATION",
    "ABSTRACT",
    "STRUCTURAL",
    "AUXILIARY",
];

/// The keywords of one attribute type or object class, each with its values.
pub struct Definition<'d>(Vec<(&'d str, Vec<&'d str>)>);

enum Token<'d> {
    Open,
    Close,
    /// A keyword or a value, without its quotes.
    Text(&'d str),
}

impl<'d> Definition<'d> {
    pub fn parse(text: &'d str) -> Self {
        let mut terms: Vec<(&str, Vec<&str>)> = Vec::new();
        let mut is_in_list = false;
        let mut expects_value = false;

        // The first two tokens are the opening parenthesis and the OID.
        for token in tokens(text).into_iter().skip(2) {
            match (token, terms.last_mut()) {
                (Token::Open, _) => is_in_list = true,
                (Token::Close, _) => {
                    is_in_list = false;
                    expects_value = false;
                }
                (Token::Text(value), Some((_, values))) if is_in_list || expects_value => {
                    values.push(value);
                    expects_value = false;
                }
                (Token::Text(keyword), _) => {
                    terms.push((keyword, Vec::new()));
                    expects_value = !FLAGS.contains(&keyword);
                }
            }
        }
        Self(terms)
    }

    pub fn has(&self, keyword: &str) -> bool {
        self.0.iter().any(|(own, _)| *own == keyword)
    }

    pub fn values(&self, keyword: &str) -> impl Iterator<Item = &'d str> {
        self.0
            .iter()
            .filter(move |(own, _)| *own == keyword)
            .flat_map(|(_, values)| values)
            .copied()
    }
}

fn tokens(text: &str) -> Vec<Token<'_>> {
    let mut tokens = Vec::new();
    // Splitting at quotes leaves syntax in the even parts and quoted text in the odd ones.
    for (position, part) in text.split('\'').enumerate() {
        if position % 2 == 1 {
            tokens.push(Token::Text(part));
            continue;
        }

        for piece in part.split_inclusive([' ', '$', '(', ')']) {
            let word = piece.trim_end_matches([' ', '$', '(', ')']);
            if !word.is_empty() {
                tokens.push(Token::Text(word));
            }
            if piece.ends_with('(') {
                tokens.push(Token::Open);
            } else if piece.ends_with(')') {
                tokens.push(Token::Close);
            }
        }
    }
    tokens
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_flags_and_quoted_keywords_are_told_apart() {
        let parsed = Definition::parse(
            "( 2.5 NAME ('a' 'b') DESC 'MUST (x)' SUP top AUXILIARY MUST (sn$cn ) MAY l)",
        );
        let values = |keyword| parsed.values(keyword).collect::<Vec<_>>();
        assert_eq!(
            [values("NAME"), values("MUST"), values("MAY")],
            [vec!["a", "b"], vec!["sn", "cn"], vec!["l"]]
        );
        assert!(parsed.has("AUXILIARY") && !parsed.has("STRUCTURAL"));
    }
}
