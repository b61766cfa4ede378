//! Reads the files that a configuration names, and remembers them so that a change can be noticed.

use std::cell::RefCell;
use std::path::{Path, PathBuf};
use std::{fs, io};

use secrecy::SecretString;
use toml::Value;

use super::seal::is_sealed;
use super::value::{self, Digest, sha256};
use crate::diagnostics::{Section, text};

/// Access to the configuration file and to the files that it names, with a record of each read.
pub struct Files {
    main: PathBuf,
    seen: RefCell<Snapshot>,
}

/// The path and the hash of each file that was read, with `None` for an unreadable one.
///
/// Snapshots compare contents, since modification times miss a swapped link or a quick edit.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Snapshot(Vec<(PathBuf, Option<Digest>)>);

impl Files {
    pub fn new(main: &Path) -> Self {
        Self {
            main: main.to_owned(),
            seen: RefCell::default(),
        }
    }

    /// The files that have been read so far.
    pub fn snapshot(&self) -> Snapshot {
        self.seen.borrow().clone()
    }

    /// The configuration file itself.
    pub(super) fn main(&self) -> &Path {
        &self.main
    }

    /// Where relative paths start.
    pub(super) fn folder(&self) -> &Path {
        self.main.parent().unwrap_or(Path::new(""))
    }

    pub(super) fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let bytes = fs::read(path);
        let digest = bytes.as_deref().ok().map(sha256);
        self.seen.borrow_mut().0.push((path.to_owned(), digest));
        bytes
    }

    /// Runs `read`, and returns its result with a snapshot of the files that it read.
    pub(super) fn record<T>(&self, read: impl FnOnce() -> T) -> (T, Snapshot) {
        let earlier = self.seen.borrow().0.len();
        let value = read();
        let files = self.seen.borrow().0.iter().skip(earlier).cloned().collect();
        (value, Snapshot(files))
    }

    /// Takes a key that names a file, and parses the file.
    pub(super) fn take<T>(
        &self,
        section: &mut Section,
        key: &str,
        parse: impl FnOnce(&[u8]) -> Result<T, String>,
    ) -> Option<T> {
        value::take(section, key, |name| {
            if name.contains(['\n', '\r']) || name.starts_with("-----") {
                return Err("give the path of a file, not its contents".to_owned());
            }

            let path = self.folder().join(name);
            let bytes = self
                .read(&path)
                .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
            parse(&bytes).map_err(|reason| format!("cannot use {}: {reason}", path.display()))
        })
    }

    /// Takes a secret from `key`, or from the file that `key_file` names.
    pub(super) fn take_secret(&self, section: &mut Section, key: &str) -> Option<SecretString> {
        let file_key = format!("{key}_file");
        if section.has(key) && section.has(&file_key) {
            section.note(
                key,
                format_args!("Both `{key}` and `{file_key}` are set. Remove one."),
            );
        }

        let from_file = self.take(section, &file_key, |bytes| {
            secret(&text::decode_file(bytes)?)
        });
        let inline = section.raw(key).and_then(|value| {
            inline_secret(value)
                .inspect_err(|reason| section.note(key, format_args!("`{key}`: {reason}.")))
                .ok()
        });
        inline.or(from_file)
    }
}

impl Snapshot {
    /// Whether the main file is as a `token` command left it, and no other file differs from
    /// `earlier`. None of the files can then be half written.
    pub fn is_sealed_edit_of(&self, earlier: &Self) -> bool {
        let Some(((main, Some(digest)), others)) = self.0.split_first() else {
            return false;
        };
        is_sealed(main, digest) && others.iter().all(|file| earlier.0.contains(file))
    }

    /// The same files as they are now.
    pub fn retake(&self) -> Self {
        let mut files = Vec::new();
        for (path, _) in &self.0 {
            let digest = fs::read(path).as_deref().ok().map(sha256);
            files.push((path.clone(), digest));
        }
        Self(files)
    }
}

/// Whether the section has `key` or `key_file`.
pub fn has_secret(section: &Section, key: &str) -> bool {
    section.has(key) || section.has(&format!("{key}_file"))
}

/// Reads a secret without the line ends that editors add. Spaces are kept, since a password may
/// really have them.
pub fn secret(text: &str) -> Result<SecretString, String> {
    let mut lines = text.lines().filter(|line| !line.trim().is_empty());
    match (lines.next(), lines.next()) {
        (Some(line), None) => Ok(line.into()),
        // RFC 4513 5.1.2: a bind with an empty password succeeds, as nobody.
        (None, _) => Err("it is empty".to_owned()),
        _ => Err("it has several lines, and must hold the secret alone".to_owned()),
    }
}

fn inline_secret(value: Value) -> Result<SecretString, String> {
    match value {
        Value::String(text) => secret(&text),
        Value::Integer(digits) => secret(&digits.to_string()),
        _ => Err("put it in quotes".to_owned()),
    }
}
