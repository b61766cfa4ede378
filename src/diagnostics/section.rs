//! Reads a TOML table key by key, and notes each mistake instead of stopping at it.

use std::cell::RefCell;
use std::fmt::Display;

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::{Document, Problem, suggest};

/// The mistakes found in a table that was merged from some documents.
pub struct Report<'d> {
    /// The one that overrides the others comes first.
    documents: &'d [Document],
    /// The environment variables that override them all, each with the keys that it sets.
    variables: Vec<(String, Vec<String>)>,
    problems: RefCell<Vec<Problem>>,
}

/// One table. When it is dropped, each key that nobody took is reported as unknown.
pub struct Section<'r> {
    report: &'r Report<'r>,
    keys: Vec<String>,
    table: Table,
    known: Vec<String>,
}

impl<'d> Report<'d> {
    pub fn new(documents: &'d [Document]) -> Self {
        Self {
            documents,
            variables: Vec::new(),
            problems: RefCell::default(),
        }
    }

    pub fn with_variables(self, variables: Vec<(String, Vec<String>)>) -> Self {
        Self { variables, ..self }
    }

    pub fn root(&'d self, table: Table) -> Section<'d> {
        Section {
            report: self,
            keys: Vec::new(),
            table,
            known: Vec::new(),
        }
    }

    /// Notes a mistake at the line that comes nearest to these keys.
    pub fn note(&self, keys: &[String], message: impl Display) {
        let places = self
            .documents
            .iter()
            .rev()
            .map(|document| (document, document.locate(keys)));
        let place = places.max_by_key(|(_, (depth, _))| *depth);
        let is_written = place.is_some_and(|(_, (depth, _))| depth == keys.len());
        let is_cause =
            |set: &[String]| keys.starts_with(set) || (!is_written && set.starts_with(keys));
        if let Some((variable, _)) = self.variables.iter().find(|(_, set)| is_cause(set)) {
            return self.add(Problem {
                file: variable.clone(),
                line: None,
                message: message.to_string(),
            });
        }
        self.add(Problem {
            file: place
                .map(|(document, _)| document.name.clone())
                .unwrap_or_default(),
            line: place.and_then(|(_, (_, line))| line),
            message: message.to_string(),
        });
    }

    pub fn add(&self, problem: Problem) {
        self.problems.borrow_mut().push(problem);
    }

    /// Everything noted so far, in the order of the files' lines.
    pub fn problems(&self) -> Vec<Problem> {
        let mut problems = self.problems.borrow().clone();
        problems.sort();
        problems.dedup();
        problems
    }
}

impl<'r> Section<'r> {
    /// Whether the key is there and has not been taken.
    pub fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    pub fn raw(&mut self, key: &str) -> Option<Value> {
        self.known.push(key.to_owned());
        self.table.remove(key)
    }

    pub fn take<T: DeserializeOwned>(&mut self, key: &str) -> Option<T> {
        let value = self.raw(key)?;
        self.convert(key, value)
    }

    /// Takes a key that may hold one value or a list of them.
    pub fn take_list<T: DeserializeOwned>(&mut self, key: &str) -> Option<Vec<T>> {
        match self.raw(key)? {
            list @ Value::Array(_) => self.convert(key, list),
            one => Some(vec![self.convert(key, one)?]),
        }
    }

    /// `example` shows a value, for the message that asks for the key.
    pub fn require<T: DeserializeOwned>(&mut self, key: &str, example: &str) -> Option<T> {
        if !self.has(key) {
            self.note(
                key,
                format_args!(
                    "{} has no `{key}`. Add a line such as {key} = {example}",
                    self.title()
                ),
            );
        }
        self.take(key)
    }

    pub fn convert<T: DeserializeOwned>(&self, key: &str, value: Value) -> Option<T> {
        let written = value.as_str().map(str::to_owned);
        let explain = |error: toml::de::Error| {
            let reason = error.message().trim();
            match (reason.strip_prefix("unknown variant "), &written) {
                // Serde lists the wrong word and then the right ones, each in backquotes.
                (Some(words), Some(wrong)) => {
                    let fix = suggest(wrong, words.split('`').skip(3).step_by(2));
                    self.note(key, format_args!("`{key}` cannot be {wrong:?}. {fix}"));
                }
                _ => self.note(key, format_args!("`{key}`: {reason}.")),
            }
        };
        value.try_into().map_err(explain).ok()
    }

    /// The table under a key. An absent one is empty.
    pub fn section(&mut self, key: &str) -> Self {
        let table = match self.raw(key) {
            Some(Value::Table(table)) => table,
            Some(_) => {
                self.note(
                    key,
                    format_args!("`{key}` must be a table, such as {key} = {{ ... }}"),
                );
                Table::new()
            }
            None => Table::new(),
        };
        self.below(key, table)
    }

    pub fn below(&self, key: &str, table: Table) -> Self {
        Self {
            report: self.report,
            keys: self.keys_to(key),
            table,
            known: Vec::new(),
        }
    }

    /// Takes all that is left, for a table whose keys are names.
    pub fn rest(&mut self) -> Table {
        std::mem::take(&mut self.table)
    }

    pub fn note(&self, key: &str, message: impl Display) {
        self.report.note(&self.keys_to(key), message);
    }

    fn keys_to(&self, key: &str) -> Vec<String> {
        self.keys
            .iter()
            .map(String::as_str)
            .chain([key])
            .map(str::to_owned)
            .collect()
    }

    fn title(&self) -> String {
        match self.keys.is_empty() {
            true => "The file".to_owned(),
            false => format!("[{}]", self.keys.join(".")),
        }
    }
}

impl Drop for Section<'_> {
    fn drop(&mut self) {
        for key in self.table.keys() {
            let fix = suggest(key, self.known.iter().map(String::as_str));
            self.note(
                key,
                format_args!("{} has an unknown key `{key}`. {fix}", self.title()),
            );
        }
    }
}
