//! The files that `init` makes beside the configuration: all of them or none, and never over another.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::cli::Failure;

/// Removes what it has made when it is dropped, unless told to keep it.
pub struct Folder {
    configuration: PathBuf,
    files: Vec<PathBuf>,
    /// The innermost first.
    folders: Vec<PathBuf>,
}

impl Folder {
    pub fn of(configuration: &Path) -> Self {
        Self {
            configuration: configuration.to_owned(),
            files: Vec::new(),
            folders: Vec::new(),
        }
    }

    /// Whether `file` is the very one of that name here.
    pub fn holds(&self, name: &str, file: &Path) -> bool {
        fs::canonicalize(file)
            .is_ok_and(|file| fs::canonicalize(self.path(name)).is_ok_and(|own| own == file))
    }

    pub fn require_free<'n>(&self, names: impl Iterator<Item = &'n str>) -> Result<(), Failure> {
        let paths = [self.configuration.clone()]
            .into_iter()
            .chain(names.map(|name| self.path(name)));
        let taken: Vec<PathBuf> = paths
            .filter(|path| path.symlink_metadata().is_ok())
            .collect();
        if taken.is_empty() {
            return Ok(());
        }
        let fix = "Move them away, or name another folder with --config FOLDER/scim2ldap.toml.";
        Err(Failure::Usage(format!(
            "init overwrites nothing, and these exist: {}. {fix}",
            listed(&taken)
        )))
    }

    pub fn write(&mut self, name: &str, contents: &[u8]) -> Result<(), Failure> {
        self.create(self.path(name), contents, 0o644)
    }

    pub fn write_secret(&mut self, name: &str, contents: &[u8]) -> Result<(), Failure> {
        self.create(self.path(name), contents, 0o600)
    }

    pub fn write_configuration(&mut self, contents: &[u8]) -> Result<(), Failure> {
        self.create(self.configuration.clone(), contents, 0o644)
    }

    pub fn written(&self) -> String {
        listed(&self.files)
    }

    pub fn keep(mut self) {
        self.files.clear();
        self.folders.clear();
    }

    fn path(&self, name: &str) -> PathBuf {
        self.configuration.with_file_name(name)
    }

    #[cfg_attr(not(unix), expect(unused_variables))]
    fn create(&mut self, path: PathBuf, contents: &[u8], mode: u32) -> Result<(), Failure> {
        let failed = |error: io::Error| {
            Failure::Run(format!(
                "Cannot write {}: {error}. Nothing was kept.",
                path.display()
            ))
        };
        let missing = path
            .ancestors()
            .skip(1)
            .take_while(|folder| !folder.as_os_str().is_empty() && !folder.exists());
        self.folders.extend(missing.map(Path::to_owned));
        self.folders
            .first()
            .map_or(Ok(()), fs::create_dir_all)
            .map_err(failed)?;
        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
        let mut file = options
            .write(true)
            .create_new(true)
            .open(&path)
            .map_err(failed)?;
        self.files.push(path.clone());
        file.write_all(contents)
            .and_then(|()| file.sync_all())
            .map_err(failed)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        self.files
            .iter()
            .for_each(|file| drop(fs::remove_file(file)));
        self.folders
            .iter()
            .for_each(|folder| drop(fs::remove_dir(folder)));
    }
}

fn listed(paths: &[PathBuf]) -> String {
    paths
        .iter()
        .map(|path| path.display().to_string())
        .collect::<Vec<_>>()
        .join(", ")
}
