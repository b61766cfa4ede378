//! Replaces the configuration file in one step, with its owner, mode and line ends kept.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;
use toml_edit::DocumentMut;

use super::Error;
use crate::config::seal::seal;
use crate::config::value::sha256;
use crate::diagnostics::{Document, Problem, text};

/// Applies `edit` to the file under a lock. If `edit` fails, nothing is written.
pub fn change(
    path: &Path,
    edit: impl FnOnce(&mut DocumentMut) -> Result<(), Error>,
) -> Result<(), Error> {
    let name = path.display().to_string();
    let unreadable = |reason: String| {
        Error::Mistakes(vec![Problem {
            file: name.clone(),
            line: None,
            message: format!("Cannot read it: {reason}."),
        }])
    };
    let unwritable = |error: io::Error| {
        let instead =
            "Run `scim2ldap token generate` for a token whose hash you can enter yourself.";
        Error::Failed(format!("Cannot change {name}: {error}. {instead}"))
    };

    // A symbolic link is resolved so that its target is replaced and the link stays.
    let path = &fs::canonicalize(path).map_err(|error| unreadable(error.to_string()))?;
    let _lock = lock(path).map_err(unwritable)?;
    let bytes = fs::read(path).map_err(|error| unreadable(error.to_string()))?;

    // `Document` reports a syntax error with its line and without an excerpt that may show a secret.
    Document::parse(&name, &bytes).map_err(|problem| Error::Mistakes(vec![problem]))?;
    let mut document = text::decode_file(&bytes)
        .map_err(unreadable)?
        .parse::<DocumentMut>()
        .map_err(|error| unreadable(error.message().to_owned()))?;
    edit(&mut document)?;

    let mut contents = document.to_string();
    if text::decode(&bytes).is_ok_and(|text| text.contains("\r\n")) {
        contents = contents.replace('\n', "\r\n");
    }
    replace(path, contents.as_bytes()).map_err(unwritable)
}

/// Keeps concurrent edits from overwriting each other, which could undo a revocation. The file
/// itself cannot be the lock, since it is replaced.
fn lock(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    let file = File::open(path.parent().unwrap_or(path))?;
    #[cfg(not(unix))]
    let file = File::create(path.with_added_extension("lock"))?;
    file.lock()?;
    Ok(file)
}

fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let old = fs::metadata(path)?;
    if old.permissions().readonly() {
        return Err(io::Error::other("it is read-only"));
    }

    let folder = path.parent().unwrap_or(path);
    let mut new = NamedTempFile::new_in(folder)?;
    // After `sudo scim2ldap token ...` the service's account must still be able to read it.
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(new.as_file(), Some(old.uid()), Some(old.gid()))?;
    }
    new.as_file().set_permissions(old.permissions())?;
    new.write_all(contents)?;
    // Without the seal, a running gateway only takes some seconds longer to apply the change.
    seal(new.as_file(), &sha256(contents)).ok();
    new.as_file().sync_all()?;
    new.persist(path)?;

    // Syncing the folder only protects the finished change from a power cut, so it may fail.
    #[cfg(unix)]
    File::open(folder).and_then(|folder| folder.sync_all()).ok();
    Ok(())
}
