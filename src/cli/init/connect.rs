//! Gets as far as a bind. A certificate is trusted only on the operator's word, and the password is
//! sent only after that.

use std::path::{Path, PathBuf};

use secrecy::{ExposeSecret, SecretString};

use super::{AUTHORITY, Arguments, Dialogue, endpoint, text};
use crate::cli::{Failure, read_input};
use crate::config::{self, Config};
use crate::diagnostics::text::{decode_file, printable};
use crate::directory::{Credentials, Endpoint, Settings};
use crate::doctor::{Certificate, ConnectError, approach};

pub struct Access {
    pub endpoints: Vec<Endpoint>,
    pub allow_plaintext: bool,
    pub trust: Trust,
    pub bind_dn: String,
    pub password: SecretString,
}

pub enum Trust {
    System,
    /// A file, and what it holds.
    Authority(PathBuf, Vec<u8>),
    Fingerprints(Vec<String>),
}

impl Access {
    pub fn gather(arguments: &Arguments, dialogue: &Dialogue) -> Result<Self, Failure> {
        let usage =
            |flag: &'static str| move |reason: String| Failure::Usage(format!("{flag}: {reason}."));
        let trust = match (&arguments.ca, arguments.fingerprint.as_slice()) {
            (Some(file), _) => Trust::authority(file).map_err(usage("--ca"))?,
            (None, []) => Trust::System,
            (None, all) => {
                let hashes = all.iter().map(|text| config::hash(text).map(hex::encode));
                Trust::Fingerprints(
                    hashes
                        .collect::<Result<_, _>>()
                        .map_err(usage("--fingerprint"))?,
                )
            }
        };
        let endpoints = match arguments.url.as_slice() {
            [] => {
                vec![dialogue.ask(
                    "The directory's URL, such as ldaps://dc1.example.com",
                    "--url",
                    None,
                    endpoint,
                )?]
            }
            all => all
                .iter()
                .map(|url| endpoint(url))
                .collect::<Result<_, _>>()
                .map_err(usage("--url"))?,
        };
        let bind_dn = match &arguments.bind_dn {
            Some(name) => name.clone(),
            None => ask_account(dialogue, None)?,
        };
        let password = match &arguments.password_file {
            Some(file) => decode_file(&read_input(file)?)
                .and_then(|text| config::secret(&text))
                .map_err(usage("--password-file"))?,
            None => dialogue.ask_password()?,
        };
        Ok(Self {
            endpoints,
            allow_plaintext: arguments.allow_plaintext,
            trust,
            bind_dn,
            password,
        })
    }

    /// Returns once every server accepts the account.
    pub async fn establish(&mut self, dialogue: &Dialogue) -> Result<Settings, Failure> {
        loop {
            let settings = self.settings()?;
            let Some((endpoint, obstacle)) = first_obstacle(&settings).await else {
                return Ok(settings);
            };
            let mut problem = describe(endpoint, &obstacle);
            let password = self.password.expose_secret();
            if matches!(obstacle, ConnectError::BindRefused(_)) && password.trim() != password {
                problem += " The password starts or ends with a space, which was sent too.";
            }
            if !dialogue.is_possible {
                return Err(Failure::Run(format!(
                    "{problem}\n{}Nothing was written.",
                    flags_for(&obstacle)
                )));
            }
            eprintln!("{problem}");
            match obstacle {
                ConnectError::Untrusted { certificate, .. } => {
                    self.ask_trust(dialogue, &certificate)?
                }
                ConnectError::BindRefused(_) => {
                    self.bind_dn = ask_account(dialogue, Some(self.bind_dn.clone()))?;
                    self.password = dialogue.ask_password()?;
                }
                ConnectError::Unreachable(_) => {
                    let other =
                        dialogue.ask("Another URL in its place", "--url", None, super::endpoint)?;
                    self.endpoints
                        .iter_mut()
                        .filter(|own| *own == endpoint)
                        .for_each(|own| *own = other.clone());
                }
            }
        }
    }

    fn ask_trust(&mut self, dialogue: &Dialogue, certificate: &Certificate) -> Result<(), Failure> {
        let mut pinned = if let Trust::Fingerprints(earlier) = &self.trust {
            earlier.clone()
        } else {
            Vec::new()
        };
        pinned.push(certificate.fingerprint.clone());
        let question = "The file with its issuer's certificate, or \"pin\" if that fingerprint is the server's";
        self.trust = dialogue.ask(question, "--ca", None, |answer| match answer {
            "pin" => Ok(Trust::Fingerprints(pinned.clone())),
            file => Trust::authority(Path::new(file.trim_matches(['"', '\'']))),
        })?;
        Ok(())
    }

    /// By way of the text that will be written, so that what works here works in `serve`. The password stays out of it.
    fn settings(&self) -> Result<Settings, Failure> {
        let failed = |error: std::io::Error| {
            Failure::Run(format!("Cannot use a temporary folder: {error}."))
        };
        let folder = tempfile::tempdir().map_err(failed)?;
        let rest = "password = 'none'\nbase_dn = 'dc=unknown'\nmapping = 'openldap'\n";
        if let Trust::Authority(_, bytes) = &self.trust {
            std::fs::write(folder.path().join(AUTHORITY), bytes).map_err(failed)?;
        }
        let directory = Config::parse_directory(
            &(text::connection(self) + rest),
            &folder.path().join("init"),
        )?;
        let credentials = Credentials::Password {
            name: self.bind_dn.clone(),
            password: self.password.clone(),
        };
        Ok(Settings {
            credentials,
            ..directory.settings
        })
    }
}

impl Trust {
    fn authority(file: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(file)
            .map_err(|error| format!("cannot read {}: {error}", file.display()))?;
        config::authorities(&bytes)
            .map_err(|reason| format!("cannot use {}: {reason}", file.display()))?;
        Ok(Self::Authority(file.to_owned(), bytes))
    }
}

fn ask_account(dialogue: &Dialogue, earlier: Option<String>) -> Result<String, Failure> {
    dialogue.ask(
        "The gateway's account, as a DN or user@domain",
        "--bind-dn",
        earlier,
        |name| Ok(name.to_owned()),
    )
}

async fn first_obstacle(settings: &Settings) -> Option<(&Endpoint, ConnectError)> {
    for endpoint in &settings.endpoints {
        if let Err(obstacle) = approach(endpoint, settings).await {
            return Some((endpoint, obstacle));
        }
    }
    None
}

fn describe(endpoint: &Endpoint, obstacle: &ConnectError) -> String {
    let lines = match obstacle {
        ConnectError::Unreachable(reason) => {
            vec![format!("{endpoint} cannot be reached: {reason}.")]
        }
        ConnectError::BindRefused(reason) => vec![format!("{endpoint} answers, but {reason}.")],
        ConnectError::Untrusted {
            reason,
            certificate,
        } => vec![
            format!("The certificate of {endpoint} is not trusted: {reason}."),
            format!("  Subject: {}", certificate.subject),
            format!("  Issuer:  {}", certificate.issuer),
            format!("  SHA-256: {}", certificate.fingerprint),
        ],
    };
    lines
        .iter()
        .map(|line| printable(line))
        .collect::<Vec<_>>()
        .join("\n")
}

fn flags_for(obstacle: &ConnectError) -> String {
    let ConnectError::Untrusted {
        reason,
        certificate,
    } = obstacle
    else {
        return String::new();
    };
    let (advice, fingerprint) = (
        printable(&certificate.advice(reason, "--ca")),
        &certificate.fingerprint,
    );
    format!(
        "{advice}.\nOr, if that fingerprint is the server's, pin it: --fingerprint {fingerprint}\n"
    )
}
