//! Gets from the flags to a bind. A certificate is trusted only on the operator's word, and the
//! password is sent only after that.

use std::path::Path;
use std::{fs, io};

use secrecy::{ExposeSecret, SecretString};

use super::access::{Access, Trust};
use super::arguments::Arguments;
use super::dialogue::Dialogue;
use super::folder::AUTHORITY;
use super::text;
use crate::cli::{Failure, read_input};
use crate::config::{self, Config};
use crate::diagnostics::text::{decode_file, printable};
use crate::directory::{Credentials, Endpoint, Settings};
use crate::doctor::{Certificate, ConnectError, try_connect};

/// Reads the flags, and asks for those that are missing.
pub fn gather_access(arguments: &Arguments, dialogue: &Dialogue) -> Result<Access, Failure> {
    let trust = gather_trust(arguments)?;
    let endpoints = gather_endpoints(arguments, dialogue)?;
    let bind_dn = match &arguments.bind_dn {
        Some(name) => name.clone(),
        None => ask_account(dialogue, None)?,
    };
    let password = match &arguments.password_file {
        Some(file) => read_password(file)?,
        None => dialogue.ask_password()?,
    };

    Ok(Access {
        endpoints,
        allow_plaintext: arguments.allow_plaintext,
        trust,
        bind_dn,
        password,
    })
}

/// Returns once every server accepts the account. In a terminal, the operator may correct `access`
/// until then.
pub async fn bind_to_all(access: &mut Access, dialogue: &Dialogue) -> Result<Settings, Failure> {
    loop {
        let settings = to_settings(access)?;
        let Some((endpoint, error)) = first_error(&settings).await else {
            return Ok(settings);
        };

        let mut problem = describe(endpoint, &error);
        let password = access.password.expose_secret();
        if matches!(error, ConnectError::BindRefused(_)) && password.trim() != password {
            problem += " The password starts or ends with a space, which was sent too.";
        }
        if !dialogue.has_terminal {
            let advice = advice_on_flags(&error);
            let message = format!("{problem}\n{advice}Nothing was written.");
            return Err(Failure::Run(message));
        }

        eprintln!("{problem}");
        ask_correction(access, dialogue, endpoint, &error)?;
    }
}

fn gather_trust(arguments: &Arguments) -> Result<Trust, Failure> {
    if let Some(file) = &arguments.ca {
        return Trust::authority(file).map_err(|reason| bad_flag("--ca", &reason));
    }
    if arguments.fingerprint.is_empty() {
        return Ok(Trust::System);
    }

    let mut fingerprints = Vec::new();
    for text in &arguments.fingerprint {
        let hash = config::hash(text).map_err(|reason| bad_flag("--fingerprint", &reason))?;
        fingerprints.push(hex::encode(hash));
    }
    Ok(Trust::Fingerprints(fingerprints))
}

fn gather_endpoints(arguments: &Arguments, dialogue: &Dialogue) -> Result<Vec<Endpoint>, Failure> {
    if arguments.url.is_empty() {
        let question = "The directory's URL, such as ldaps://dc1.example.com";
        return Ok(vec![dialogue.ask(
            question,
            "--url",
            None,
            parse_endpoint,
        )?]);
    }

    let urls = arguments.url.iter();
    urls.map(|url| parse_endpoint(url).map_err(|reason| bad_flag("--url", &reason)))
        .collect()
}

/// A bare host name means ldaps://.
fn parse_endpoint(text: &str) -> Result<Endpoint, String> {
    if text.contains("://") {
        text.parse()
    } else {
        format!("ldaps://{text}").parse()
    }
}

fn read_password(file: &Path) -> Result<SecretString, Failure> {
    decode_file(&read_input(file)?)
        .and_then(|text| config::secret(&text))
        .map_err(|reason| bad_flag("--password-file", &reason))
}

fn bad_flag(flag: &str, reason: &str) -> Failure {
    Failure::Usage(format!("{flag}: {reason}."))
}

/// Parses the very text that will be written, so that what works here works in `serve`. The
/// password stays out of that text.
fn to_settings(access: &Access) -> Result<Settings, Failure> {
    let failed =
        |error: io::Error| Failure::Run(format!("Cannot use a temporary folder: {error}."));
    let folder = tempfile::tempdir().map_err(failed)?;
    if let Trust::Authority { contents, .. } = &access.trust {
        fs::write(folder.path().join(AUTHORITY), contents).map_err(failed)?;
    }

    let stand_ins = "password = 'none'\nbase_dn = 'dc=unknown'\nmapping = 'openldap'\n";
    let section = text::connection(access) + stand_ins;
    let directory = Config::parse_directory(&section, &folder.path().join("init"))?;

    Ok(Settings {
        credentials: Credentials::Password {
            name: access.bind_dn.clone(),
            password: access.password.clone(),
        },
        ..directory.settings
    })
}

async fn first_error(settings: &Settings) -> Option<(&Endpoint, ConnectError)> {
    for endpoint in &settings.endpoints {
        if let Err(error) = try_connect(endpoint, settings).await {
            return Some((endpoint, error));
        }
    }
    None
}

fn ask_correction(
    access: &mut Access,
    dialogue: &Dialogue,
    failed: &Endpoint,
    error: &ConnectError,
) -> Result<(), Failure> {
    match error {
        ConnectError::Untrusted { certificate, .. } => {
            access.trust = ask_trust(dialogue, &access.trust, certificate)?;
        }
        ConnectError::BindRefused(_) => {
            access.bind_dn = ask_account(dialogue, Some(access.bind_dn.clone()))?;
            access.password = dialogue.ask_password()?;
        }
        ConnectError::Unreachable(_) => {
            let other = dialogue.ask("Another URL in its place", "--url", None, parse_endpoint)?;
            for endpoint in &mut access.endpoints {
                if endpoint == failed {
                    *endpoint = other.clone();
                }
            }
        }
    }
    Ok(())
}

fn ask_trust(
    dialogue: &Dialogue,
    earlier: &Trust,
    certificate: &Certificate,
) -> Result<Trust, Failure> {
    let mut pinned = match earlier {
        Trust::Fingerprints(fingerprints) => fingerprints.clone(),
        Trust::System | Trust::Authority { .. } => Vec::new(),
    };
    pinned.push(certificate.fingerprint.clone());

    let question =
        "The file with its issuer's certificate, or \"pin\" if that fingerprint is the server's";
    dialogue.ask(question, "--ca", None, |answer| match answer {
        "pin" => Ok(Trust::Fingerprints(pinned.clone())),
        file => Trust::authority(Path::new(file.trim_matches(['"', '\'']))),
    })
}

fn ask_account(dialogue: &Dialogue, earlier: Option<String>) -> Result<String, Failure> {
    let question = "The gateway's account, as a DN or user@domain";
    dialogue.ask(question, "--bind-dn", earlier, |name| Ok(name.to_owned()))
}

fn describe(endpoint: &Endpoint, error: &ConnectError) -> String {
    let lines = match error {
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

    let lines: Vec<_> = lines.iter().map(|line| printable(line)).collect();
    lines.join("\n")
}

/// The flags that would make a certificate trusted. Empty for any other error.
fn advice_on_flags(error: &ConnectError) -> String {
    let ConnectError::Untrusted {
        reason,
        certificate,
    } = error
    else {
        return String::new();
    };

    let advice = printable(&certificate.advice(reason, "--ca"));
    let fingerprint = &certificate.fingerprint;
    format!(
        "{advice}.\nOr, if that fingerprint is the server's, pin it: --fingerprint {fingerprint}\n"
    )
}
