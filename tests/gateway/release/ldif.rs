//! Parses the fixture's LDIF, which has only entries and no folded lines.

use std::collections::{BTreeMap, HashSet};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// An entry as the release left it.
#[derive(Default)]
pub struct Record {
    pub dn: String,
    /// The id that the entry had, from its `# id:` comment.
    pub id: Option<String>,
    pub attributes: BTreeMap<String, HashSet<Vec<u8>>>,
}

impl Record {
    /// The values as `Entry::all` gives them: sorted, and in hex where they are not text.
    pub fn all(&self, attribute: &str) -> Vec<String> {
        let mut texts = Vec::new();
        for value in self.attributes.get(attribute).into_iter().flatten() {
            texts.push(String::from_utf8(value.clone()).unwrap_or_else(|_| hex::encode(value)));
        }
        texts.sort();
        texts
    }
}

pub fn parse(text: &str) -> Vec<Record> {
    text.split("\n\n").map(parse_record).collect()
}

fn parse_record(text: &str) -> Record {
    let mut record = Record::default();
    for line in text.lines() {
        let (name, rest) = line.split_once(':').unwrap();
        let text = rest.trim_start();
        match name {
            "# id" => record.id = Some(text.into()),
            "dn" => record.dn = text.into(),
            _ => {
                let value = match rest.strip_prefix(": ") {
                    Some(encoded) => STANDARD.decode(encoded).unwrap(),
                    None => text.into(),
                };
                let values = record.attributes.entry(name.into()).or_default();
                values.insert(value);
            }
        }
    }
    record
}
