//! Reads a TOML table key by key, and notes each mistake instead of stopping at it.

use std::cell::RefCell;
use std::fmt::Display;

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::{Document, Problem, suggest};

/// The mistakes found in a table that was merged from some documents.
pub struct Report<'d> {
    /// The merged documents. An earlier one overrides a later one.
    documents: &'d [Document],
    /// The environment variables that override the documents, each with the keys that it sets.
    variables: Vec<(String, Vec<String>)>,
    problems: RefCell<Vec<Problem>>,
}

/// One table. When it is dropped, each key that nobody took is reported as unknown.
pub struct Section<'r> {
    report: &'r Report<'r>,
    /// The path from the root to this table.
    keys: Vec<String>,
    /// The entries that have not been taken yet.
    table: Table,
    /// The keys that were asked for, which are the suggestions for an unknown key.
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

    /// Notes a mistake at the variable that sets these keys, or else at the line nearest to them.
    pub fn note(&self, keys: &[String], message: impl Display) {
        let (file, line) = self.origin(keys);
        self.add(Problem {
            file,
            line,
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

    /// The variable, or the file and line, that is responsible for these keys.
    fn origin(&self, keys: &[String]) -> (String, Option<usize>) {
        // `max_by_key` returns the last of equals, so reversing prefers the overriding document.
        let nearest = self
            .documents
            .iter()
            .rev()
            .map(|document| (document, document.locate(keys)))
            .max_by_key(|(_, location)| location.depth);
        let is_in_document = nearest.is_some_and(|(_, location)| location.depth == keys.len());

        for (variable, variable_keys) in &self.variables {
            let sets_value = keys.starts_with(variable_keys);
            let creates_table = !is_in_document && variable_keys.starts_with(keys);
            if sets_value || creates_table {
                return (variable.clone(), None);
            }
        }

        match nearest {
            Some((document, location)) => (document.name.clone(), location.line),
            None => (String::new(), None),
        }
    }
}

impl<'r> Section<'r> {
    /// Whether the key is there and has not been taken.
    pub fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    /// Takes a key without converting its value.
    pub fn raw(&mut self, key: &str) -> Option<Value> {
        self.known.push(key.to_owned());
        self.table.remove(key)
    }

    /// Takes a key and converts its value. A mistake is noted and gives `None`.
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

    /// Takes a key, and notes a mistake if it is absent, with `example` as a sample value.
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

    /// Converts a value that was already taken, and notes a mistake at `key`.
    pub fn convert<T: DeserializeOwned>(&self, key: &str, value: Value) -> Option<T> {
        let text = value.as_str().map(str::to_owned);
        let error: toml::de::Error = match value.try_into() {
            Ok(converted) => return Some(converted),
            Err(error) => error,
        };

        let reason = error.message().trim();
        if let Some(words) = reason.strip_prefix("unknown variant ")
            && let Some(wrong) = text
        {
            // Serde lists the wrong word and then the right ones, each in backquotes.
            let fix = suggest(&wrong, words.split('`').skip(3).step_by(2));
            self.note(key, format_args!("`{key}` cannot be {wrong:?}. {fix}"));
        } else {
            self.note(key, format_args!("`{key}`: {reason}."));
        }
        None
    }

    /// Takes the table under a key. An absent key gives an empty section.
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

    /// A section for a table that was already taken from `key`.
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

    /// Keeps the keys that are left from being reported as unknown.
    pub fn ignore_rest(&mut self) {
        self.table.clear();
    }

    /// Notes a mistake at one of this table's keys.
    pub fn note(&self, key: &str, message: impl Display) {
        self.report.note(&self.keys_to(key), message);
    }

    fn keys_to(&self, key: &str) -> Vec<String> {
        let mut keys = self.keys.clone();
        keys.push(key.to_owned());
        keys
    }

    fn title(&self) -> String {
        if self.keys.is_empty() {
            "The file".to_owned()
        } else {
            format!("[{}]", self.keys.join("."))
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
