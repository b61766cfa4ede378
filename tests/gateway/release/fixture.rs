//! Reads the fixture's files, with its stand-ins replaced by a test's own directory and ids.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::harness::{Directory, sha256};

/// The files of tests/releases/v1, as they apply to one directory.
pub struct Fixture {
    replacements: Vec<(String, String)>,
}

impl Fixture {
    pub fn new(directory: &Directory) -> Self {
        let server = directory.server();
        let fingerprint = sha256(server.certificate("server.pem"));
        let tag = directory.name("").replace('-', "");
        Self {
            replacements: vec![
                ("v1orig".into(), tag),
                ("directory.example.test".into(), server.address.clone()),
                ("f".repeat(64), fingerprint),
            ],
        }
    }

    /// A directory chooses its own ids, so later reads give `new` where the release had `old`.
    pub fn replace_id(&mut self, old: &str, new: &str) {
        self.replacements.push((old.into(), new.into()));
        // The name of an anonymized entry holds the id without hyphens.
        self.replacements
            .push((old.replace('-', ""), new.replace('-', "")));
    }

    pub fn text(&self, name: &str) -> String {
        let mut text = read(name);
        for (old, new) in &self.replacements {
            text = text.replace(old, new);
        }
        text
    }

    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.text(name)).unwrap()
    }

    pub fn json_lines(&self, name: &str) -> Vec<Value> {
        parse_json_lines(&self.text(name))
    }
}

/// A file of the fixture, with nothing replaced.
pub fn read(name: &str) -> String {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/releases/v1");
    fs::read_to_string(folder.join(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
}

pub fn parse_json_lines(text: &str) -> Vec<Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}
