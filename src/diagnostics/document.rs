//! A TOML file that remembers the line of each key.

use toml::Table;
use toml::de::DeTable;

use super::{Problem, text};

/// A parsed TOML file, with its text kept for finding lines.
#[derive(Debug)]
pub struct Document {
    pub name: String,
    pub table: Table,
    text: String,
}

/// How far a path of keys leads into a document.
#[derive(Clone, Copy, Default)]
pub struct Location {
    /// How many of the keys the document has.
    pub depth: usize,
    /// The line of the last key that it has.
    pub line: Option<usize>,
}

impl Document {
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Problem> {
        let text = text::decode_file(bytes).map_err(|reason| Problem {
            file: name.to_owned(),
            line: None,
            message: format!("Cannot read it: {reason}."),
        })?;
        let table = text
            .parse()
            .map_err(|error| syntax_problem(name, &text, &error))?;

        Ok(Self {
            name: name.to_owned(),
            table,
            text,
        })
    }

    pub fn locate(&self, keys: &[String]) -> Location {
        let mut location = Location::default();
        let Ok(root) = DeTable::parse(&self.text) else {
            return location;
        };

        let mut table = root.get_ref();
        for wanted in keys {
            let Some((key, value)) = table.iter().find(|(key, _)| key.get_ref() == wanted) else {
                break;
            };
            location.depth += 1;
            location.line = Some(line_at(&self.text, key.span().start));

            let Some(below) = value.get_ref().as_table() else {
                // A plain value is shorthand for a table, so it counts as having the remaining keys.
                location.depth = keys.len();
                break;
            };
            table = below;
        }
        location
    }
}

/// Describes a syntax error without the parser's excerpt, which may show a secret.
fn syntax_problem(file: &str, text: &str, error: &toml::de::Error) -> Problem {
    let line = error.span().map(|span| line_at(text, span.start));
    let line_text = line.and_then(|line| text.lines().nth(line - 1));
    let hint = line_text.map_or("", hint);

    let message = error.message().trim();
    let reason = if message.starts_with("invalid type: integer") {
        // The parser's message repeats the number, which may be a password.
        "a number this long goes in quotes".to_owned()
    } else {
        message.replace('\n', "; ")
    };

    Problem {
        file: file.to_owned(),
        line,
        message: format!("This is not valid TOML: {reason}.{hint}"),
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    let before = text.bytes().take(offset);
    before.filter(|byte| *byte == b'\n').count() + 1
}

/// Advice for a line with a character that often causes a syntax error.
fn hint(line: &str) -> &'static str {
    if line.contains(['“', '”', '‘', '’']) {
        " Replace the curly quotes with straight ones."
    } else if line.contains('\u{a0}') {
        " Replace the no-break space with a plain one."
    } else if line.contains('\\') {
        " Text with a backslash goes in single quotes."
    } else {
        ""
    }
}
