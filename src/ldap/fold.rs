//! Prepares names for comparison, much as RFC 4518 does.

use unicode_normalization::UnicodeNormalization;

/// The form in which directories compare names, so that two names collide if their forms are equal.
///
/// It ignores case, the Unicode form (NFKC), invisible characters, spaces at the edges and the
/// length of a run of spaces. Accents count.
pub fn fold_name(name: &str) -> String {
    if name.bytes().all(|byte| matches!(byte, b' '..=b'~')) {
        let mut folded = collapse_spaces(name);
        folded.make_ascii_lowercase();
        return folded;
    }

    // Normalising can yield capitals, as for "™", and lowercasing can yield marks that compose.
    let visible = name.chars().filter(|&c| !is_ignorable(c));
    let folded: String = visible.nfkc().flat_map(fold_case).nfkc().collect();
    collapse_spaces(&folded)
}

/// Whether a directory takes two values of an attribute such as `cn` for the same.
pub fn is_same_name(one: &[u8], other: &[u8]) -> bool {
    let fold = |name: &[u8]| fold_name(&String::from_utf8_lossy(name));
    one == other || fold(one) == fold(other)
}

fn collapse_spaces(text: &str) -> String {
    let mut collapsed = String::with_capacity(text.len());
    for word in text.split_whitespace() {
        if !collapsed.is_empty() {
            collapsed.push(' ');
        }
        collapsed.push_str(word);
    }
    collapsed
}

/// Greek has two small sigmas for one capital.
fn fold_case(c: char) -> impl Iterator<Item = char> {
    let c = if c == 'ς' { 'σ' } else { c };
    c.to_lowercase()
}

/// The characters that RFC 4518 2.2 maps to nothing, and the direction isolates added since.
fn is_ignorable(c: char) -> bool {
    let is_invisible = matches!(
        c,
        '\u{00AD}'
            | '\u{034F}'
            | '\u{061C}'
            | '\u{06DD}'
            | '\u{070F}'
            | '\u{1806}'
            | '\u{180B}'..='\u{180E}'
            | '\u{200B}'..='\u{200F}'
            | '\u{202A}'..='\u{202E}'
            | '\u{2060}'..='\u{2064}'
            | '\u{2066}'..='\u{206F}'
            | '\u{FE00}'..='\u{FE0F}'
            | '\u{FEFF}'
            | '\u{FFF9}'..='\u{FFFC}'
            | '\u{1D173}'..='\u{1D17A}'
            | '\u{E0001}'
            | '\u{E0020}'..='\u{E007F}'
    );
    is_invisible || (c.is_control() && !c.is_whitespace())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_name_fold_alike() {
        for (name, folded) in [
            ("  Ada   LOVELACE ", "ada lovelace"),
            ("Ada\u{a0}\tLovelace", "ada lovelace"),
            ("De\u{301}veloppement", "développement"),
            ("ＡＤＡ", "ada"),
            ("O\u{fb03}ce™", "officetm"),
            ("a\u{ad}d\u{200b}a\u{feff}", "ada"),
            ("ΟΔΟΣ οδος", "οδοσ οδοσ"),
        ] {
            assert_eq!(fold_name(name), folded);
        }
    }

    #[test]
    fn accents_and_word_breaks_count() {
        assert_ne!(fold_name("René"), fold_name("Rene"));
        assert_ne!(fold_name("a b"), fold_name("ab"));
    }
}
