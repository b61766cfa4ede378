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

pub struct Definition<'d>(Vec<(&'d str, Vec<&'d str>)>);

impl<'d> Definition<'d> {
    pub fn parse(text: &'d str) -> Self {
        let mut terms: Vec<(&str, Vec<&str>)> = Vec::new();
        let (mut is_in_list, mut wants_value) = (false, false);
        // The first two are the opening parenthesis and the OID.
        for (token, is_quoted) in tokens(text).skip(2) {
            match (token, is_quoted, terms.last_mut()) {
                ("(", false, _) => is_in_list = true,
                (")", false, _) => (is_in_list, wants_value) = (false, false),
                (_, _, Some((_, values))) if is_in_list || wants_value => {
                    values.push(token);
                    wants_value = false;
                }
                _ => {
                    terms.push((token, Vec::new()));
                    wants_value = !FLAGS.contains(&token);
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

/// Splitting at quotes leaves syntax in the even parts and quoted text in the odd ones.
fn tokens(text: &str) -> impl Iterator<Item = (&str, bool)> {
    text.split('\'').enumerate().flat_map(|(position, part)| {
        if position % 2 == 1 {
            return vec![(part, true)];
        }
        let pieces = part
            .split([' ', '$'])
            .flat_map(|word| word.split_inclusive(['(', ')']));
        let words = pieces.flat_map(|piece| {
            let (word, parenthesis) = piece.split_at(piece.trim_end_matches(['(', ')']).len());
            [word, parenthesis]
        });
        words
            .filter(|word| !word.is_empty())
            .map(|word| (word, false))
            .collect()
    })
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
