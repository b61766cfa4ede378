//! A TOML file that remembers the line of each key.

use toml::Table;
use toml::de::DeTable;

use super::{Problem, text};

#[derive(Debug)]
pub struct Document {
    pub name: String,
    pub table: Table,
    text: String,
}

impl Document {
    pub fn parse(name: &str, bytes: &[u8]) -> Result<Self, Problem> {
        let problem = |line: Option<usize>, message: String| Problem {
            file: name.to_owned(),
            line,
            message,
        };
        let text = text::decode_file(bytes)
            .map_err(|reason| problem(None, format!("Cannot read it: {reason}.")))?;
        // Only the message is kept, since the parser's excerpt may show a secret.
        let table = text.parse().map_err(|error: toml::de::Error| {
            let line = error.span().map(|span| line_at(&text, span.start));
            let hint = line
                .and_then(|line| text.lines().nth(line - 1))
                .map_or("", hint);
            let reason = match error.message().trim() {
                // This one repeats the number, which may be a password.
                message if message.starts_with("invalid type: integer") => {
                    "a number this long goes in quotes"
                }
                message => message,
            };
            problem(
                line,
                format!(
                    "This is not valid TOML: {}.{hint}",
                    reason.replace('\n', "; ")
                ),
            )
        })?;
        Ok(Self {
            name: name.to_owned(),
            table,
            text,
        })
    }

    /// How many of the keys lead somewhere in this file, and the line of the last that does.
    pub fn locate(&self, keys: &[String]) -> (usize, Option<usize>) {
        let Ok(root) = DeTable::parse(&self.text) else {
            return (0, None);
        };
        let (mut table, mut found) = (Some(root.get_ref()), (0, None));
        for wanted in keys {
            let Some((key, value)) = table
                .into_iter()
                .flatten()
                .find(|(key, _)| key.get_ref() == wanted)
            else {
                break;
            };
            found = (found.0 + 1, Some(line_at(&self.text, key.span().start)));
            table = value.get_ref().as_table();
            // A plain value stands for all that a table in its place would hold.
            if table.is_none() {
                return (keys.len(), found.1);
            }
        }
        found
    }
}

fn line_at(text: &str, offset: usize) -> usize {
    text.bytes()
        .take(offset)
        .filter(|byte| *byte == b'\n')
        .count()
        + 1
}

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
