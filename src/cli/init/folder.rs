//! The files that `init` makes beside the configuration. It makes all of them or none, and never
//! overwrites one.

use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use crate::cli::Failure;

pub const MAPPING: &str = "mapping.toml";
pub const PASSWORD: &str = "ldap-password";
pub const AUTHORITY: &str = "ldap-ca.pem";
pub const CERTIFICATE: &str = "cert.pem";
pub const KEY: &str = "key.pem";

/// The configuration's folder. Dropping it removes what was written, unless `keep` was called.
pub struct Folder {
    configuration: PathBuf,
    files: Vec<PathBuf>,
    /// The folders that had to be created, the innermost first.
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

    pub fn location(&self) -> PathBuf {
        self.path(".")
    }

    /// Whether `file` is this folder's own file of that name.
    pub fn holds(&self, name: &str, file: &Path) -> bool {
        match (fs::canonicalize(self.path(name)), fs::canonicalize(file)) {
            (Ok(own), Ok(given)) => own == given,
            _ => false,
        }
    }

    /// Fails if the configuration or any of these files exists.
    pub fn require_free(&self, names: &[&str]) -> Result<(), Failure> {
        let mut taken = vec![self.configuration.clone()];
        taken.extend(names.iter().map(|name| self.path(name)));
        taken.retain(|path| path.symlink_metadata().is_ok());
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

    /// The paths of the files written so far, for a message.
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
        if let Some(innermost) = self.folders.first() {
            fs::create_dir_all(innermost).map_err(failed)?;
        }

        let mut options = OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, mode);
        let mut file = options
            .write(true)
            .create_new(true)
            .open(&path)
            .map_err(failed)?;
        self.files.push(path.clone());

        file.write_all(contents).map_err(failed)?;
        file.sync_all().map_err(failed)
    }
}

impl Drop for Folder {
    fn drop(&mut self) {
        for file in &self.files {
            let _ = fs::remove_file(file);
        }
        for folder in &self.folders {
            let _ = fs::remove_dir(folder);
        }
    }
}

fn listed(paths: &[PathBuf]) -> String {
    paths
        .iter()
        .map(|path| path.display().to_string())
        .collect::<Vec<_>>()
        .join(", ")
}
