//! The query string of a request to the admin API.

use std::collections::HashMap;

/// The decoded parameters. One that is empty counts as absent.
pub struct Parameters(HashMap<String, String>);

impl Parameters {
    pub fn parse(query: &str) -> Self {
        let pairs = form_urlencoded::parse(query.as_bytes()).into_owned();
        Self(pairs.filter(|(_, value)| !value.is_empty()).collect())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str)
    }

    pub fn is_true(&self, name: &str) -> bool {
        self.get(name) == Some("true")
    }
}
