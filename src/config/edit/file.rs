//! Replaces the configuration file in one step, with its owner, mode and line ends kept.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;
use toml_edit::DocumentMut;

use super::Error;
use crate::diagnostics::{Document, Problem, text};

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
    // A link stays a link.
    let path = &fs::canonicalize(path).map_err(|error| unreadable(error.to_string()))?;
    let _lock = lock(path).map_err(unwritable)?;
    let bytes = fs::read(path).map_err(|error| unreadable(error.to_string()))?;
    // For its messages, which have a line and no excerpt.
    Document::parse(&name, &bytes).map_err(|problem| Error::Mistakes(vec![problem]))?;
    let parsed = text::decode_file(&bytes).map_err(unreadable)?.parse();
    let mut document =
        parsed.map_err(|error: toml_edit::TomlError| unreadable(error.message().to_owned()))?;
    edit(&mut document)?;
    let line_end = if text::decode(&bytes).is_ok_and(|text| text.contains("\r\n")) {
        "\r\n"
    } else {
        "\n"
    };
    replace(
        path,
        document.to_string().replace('\n', line_end).as_bytes(),
    )
    .map_err(unwritable)
}

/// Without it, one of two changes at the same time would be lost, and that may be a revocation. The
/// file itself cannot be the lock, since it is replaced.
fn lock(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    let file = File::open(path.parent().unwrap_or(path))?;
    #[cfg(not(unix))]
    let file = File::create(path.with_added_extension("lock"))?;
    file.lock().map(|()| file)
}

fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let (old, folder) = (fs::metadata(path)?, path.parent().unwrap_or(path));
    if old.permissions().readonly() {
        return Err(io::Error::other("it is read-only"));
    }
    let mut new = NamedTempFile::new_in(folder)?;
    // After `sudo scim2ldap token ...` the service's account must still be able to read it.
    #[cfg(unix)]
    {
        use std::os::unix::fs::{MetadataExt, fchown};
        fchown(new.as_file(), Some(old.uid()), Some(old.gid()))?;
    }
    new.as_file().set_permissions(old.permissions())?;
    new.write_all(contents)?;
    new.as_file().sync_all()?;
    new.persist(path)?;
    // The change is made. This only keeps a power cut from undoing it.
    #[cfg(unix)]
    File::open(folder).and_then(|folder| folder.sync_all()).ok();
    Ok(())
}
