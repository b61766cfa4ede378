//! An OpenLDAP for one test alone, which may therefore change its `cn=config`.

use std::path::PathBuf;
use std::process::{Command, Stdio};

use tempfile::TempDir;

use super::{Directory, Kind, Server};

const LAB: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/lab");

/// A server of the kind `OpenLdap` that stops when it is dropped.
pub struct PrivateOpenLdap {
    folder: PathBuf,
    _parent: TempDir,
}

impl PrivateOpenLdap {
    pub fn start() -> Self {
        let parent = TempDir::new().unwrap();
        let folder = parent.path().join("openldap");
        let address = Command::new(format!("{LAB}/free-address")).output();
        let address = String::from_utf8(address.unwrap().stdout).unwrap();

        let status = Command::new(format!("{LAB}/directory"))
            .args(["up", "openldap"])
            .arg(&folder)
            .arg(address.trim())
            .env("LAB_CONTAINER", "no")
            .stdout(Stdio::null())
            .status();
        assert!(status.unwrap().success(), "OpenLDAP did not start");

        Self {
            folder,
            _parent: parent,
        }
    }

    pub fn directory(&self) -> Directory {
        Directory::on(Server::in_folder(self.folder.clone()), Kind::OpenLdap)
    }
}

impl Drop for PrivateOpenLdap {
    fn drop(&mut self) {
        let _ = Command::new(format!("{LAB}/directory"))
            .arg("down")
            .arg(&self.folder)
            .status();
    }
}
