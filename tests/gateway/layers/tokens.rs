//! Splits Rust source into words and punctuation, which is enough to find its paths.

/// The words, `::` and other punctuation of `source`, without comments and quoted literals.
pub fn tokenize(source: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = source.trim_start();
    while !rest.is_empty() {
        let length = match comment_length(rest).or_else(|| literal_length(rest)) {
            Some(length) => length,
            None => {
                let length = token_length(rest);
                tokens.push(&rest[..length]);
                length
            }
        };
        rest = rest[length..].trim_start();
    }
    tokens
}

pub fn is_word(token: &str) -> bool {
    token.starts_with(is_word_character)
}

/// How many tokens the first item has, up to its `;` or its closing brace.
pub fn item_length(tokens: &[&str]) -> usize {
    let mut depth = 0;
    for (position, token) in tokens.iter().enumerate() {
        match *token {
            "{" | "(" | "[" => depth += 1,
            "}" | ")" | "]" => depth -= 1,
            _ => {}
        }
        if depth <= 0 && matches!(*token, ";" | "}") {
            return position + 1;
        }
    }
    tokens.len()
}

fn comment_length(text: &str) -> Option<usize> {
    if text.starts_with("//") {
        Some(text.find('\n').unwrap_or(text.len()))
    } else if text.starts_with("/*") {
        Some(text.find("*/")? + 2)
    } else {
        None
    }
}

fn literal_length(text: &str) -> Option<usize> {
    if let Some(raw) = text.strip_prefix('r').or(text.strip_prefix("br")) {
        let after_hashes = raw.trim_start_matches('#');
        let contents = after_hashes.strip_prefix('"')?;
        let end = format!("\"{}", "#".repeat(raw.len() - after_hashes.len()));
        return Some(text.len() - contents.len() + contents.find(&end)? + end.len());
    }

    let mut characters = text.char_indices();
    let (_, quote) = characters.next()?;
    // An apostrophe that starts a lifetime is not closed after one character.
    let is_character =
        quote == '\'' && (text.starts_with("'\\") || text.chars().nth(2) == Some('\''));
    if quote != '"' && !is_character {
        return None;
    }

    while let Some((position, character)) = characters.next() {
        if character == '\\' {
            characters.next();
        } else if character == quote {
            return Some(position + 1);
        }
    }
    None
}

fn token_length(text: &str) -> usize {
    if is_word(text) {
        text.find(|c| !is_word_character(c)).unwrap_or(text.len())
    } else if text.starts_with("::") {
        2
    } else {
        1
    }
}

fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}
