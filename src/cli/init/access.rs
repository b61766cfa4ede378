//! How the gateway reaches the directory, as the operator gave it.

use std::fs;
use std::path::{Path, PathBuf};

use secrecy::SecretString;

use crate::config;
use crate::directory::Endpoint;

/// The directory's servers and the gateway's account.
pub struct Access {
    pub endpoints: Vec<Endpoint>,
    pub allow_plaintext: bool,
    pub trust: Trust,
    pub bind_dn: String,
    pub password: SecretString,
}

/// What makes a server's certificate trusted.
pub enum Trust {
    /// The authorities of the operating system.
    System,
    Authority {
        file: PathBuf,
        contents: Vec<u8>,
    },
    Fingerprints(Vec<String>),
}

impl Trust {
    /// Reads a file of certificate authorities, and checks that it holds some.
    pub fn authority(file: &Path) -> Result<Self, String> {
        let name = file.display();
        let contents = fs::read(file).map_err(|error| format!("cannot read {name}: {error}"))?;
        config::authorities(&contents).map_err(|reason| format!("cannot use {name}: {reason}"))?;

        Ok(Self::Authority {
            file: file.to_owned(),
            contents,
        })
    }
}
