//! One change to a client: written and put into force, or else spelled out for a read-only file.

use std::net::IpAddr;
use std::path::Path;

use jiff::Timestamp;
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use crate::api::Reply;
use crate::config::Config;
use crate::config::edit::{self, ClientSettings, NewToken};
use crate::diagnostics::Problem;
use crate::scim::{Error, ErrorKind};
use crate::service::{Service, reload};

const REMOVE_OTHER_TOKENS: &str = "# Remove any token, token_file and token_bcrypt.";

/// What the operator wants done to a client.
pub enum Change {
    Create(ClientSettings),
    /// Issues a new token. The old ones stay valid until this time, or else end at once.
    Rotate(Option<Timestamp>),
    Revoke,
    Enable,
    Disable,
}

impl Change {
    /// Writes the change to the configuration file and reloads. This blocks the thread.
    pub fn apply(&self, service: &Service, name: &str, source: IpAddr) -> Result<Reply, Error> {
        let path = &service.source.path;
        // The reload would refuse a file with mistakes, and the change would have no effect.
        Config::load(path).map_err(invalid_configuration)?;

        let token = match self.write(path, name) {
            Ok(token) => token,
            Err(edit::Error::Mistakes(problems)) => return Err(invalid_configuration(problems)),
            Err(edit::Error::Refused(reason)) => return Err(ErrorKind::Conflict.error(reason)),
            Err(edit::Error::Failed(reason)) => return self.manual_instructions(name, &reason),
        };
        tracing::warn!(client = name, action = self.verb(), %source, "the operator changed a client");

        if let Err(reasons) = reload::now(service) {
            let reasons = reasons.join(" ");
            let detail = format!("The change is in the file but NOT in force. {reasons}");
            return Err(ErrorKind::Conflict.error(detail));
        }

        let status = match self {
            Self::Create(_) => 201,
            _ => 200,
        };
        let secret = token.as_ref().map(|token| token.secret.expose_secret());
        Ok(Reply::json(status, &json!({ "token": secret })))
    }

    fn write(&self, path: &Path, name: &str) -> Result<Option<NewToken>, edit::Error> {
        match self {
            Self::Create(settings) => edit::create(path, name, settings).map(Some),
            Self::Rotate(keep_until) => {
                edit::rotate(path, name, *keep_until, Timestamp::now()).map(Some)
            }
            Self::Revoke => edit::revoke(path, name).map(|()| None),
            Self::Enable => edit::set_enabled(path, name, true).map(|()| None),
            Self::Disable => edit::set_enabled(path, name, false).map(|()| None),
        }
    }

    /// A refusal that holds the TOML to paste into the configuration, and any new token.
    fn manual_instructions(&self, name: &str, reason: &str) -> Result<Reply, Error> {
        let token = NewToken::generate().map_err(|_| ErrorKind::Internal.error(reason))?;
        let mut lines = vec![format!("[clients.{}]", toml_edit::Key::new(name))];
        lines.extend(self.toml_lines(&token));

        let secret = match self {
            Self::Create(_) | Self::Rotate(_) => Some(token.secret.expose_secret()),
            Self::Revoke | Self::Enable | Self::Disable => None,
        };
        let body = json!({
            "status": "409",
            "detail": reason,
            "lines": lines.join("\n") + "\n",
            "token": secret,
        });
        Ok(Reply::json(409, &body))
    }

    fn toml_lines(&self, token: &NewToken) -> Vec<String> {
        let hash = &token.hash;
        let token_line = format!("token_sha256 = \"{hash}\"");
        match self {
            Self::Create(settings) => {
                let mut lines = vec![token_line, "enabled = true".into()];
                lines.extend(settings_lines(settings));
                lines
            }
            Self::Rotate(None) => vec![token_line, REMOVE_OTHER_TOKENS.into()],
            Self::Rotate(Some(end)) => vec![
                "# Put the present hash in place of OLD.".into(),
                format!("token_sha256 = [\"{hash}\", {{ hash = \"OLD\", expires = \"{end}\" }}]"),
            ],
            Self::Revoke => vec![
                "token_sha256 = []".into(),
                "enabled = false".into(),
                REMOVE_OTHER_TOKENS.into(),
            ],
            Self::Enable => vec!["enabled = true".into()],
            Self::Disable => vec!["enabled = false".into()],
        }
    }

    fn verb(&self) -> &'static str {
        match self {
            Self::Create(_) => "create",
            Self::Rotate(_) => "rotate",
            Self::Revoke => "revoke",
            Self::Enable => "enable",
            Self::Disable => "disable",
        }
    }
}

fn settings_lines(settings: &ClientSettings) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(directory) = &settings.directory {
        lines.push(format!("directory = {directory:?}"));
    }
    if !settings.scopes.is_empty() {
        lines.push(array_line("scopes", &settings.scopes));
    }
    if !settings.allow_from.is_empty() {
        lines.push(array_line("allow_from", &settings.allow_from));
    }
    if let Some(time) = settings.expires {
        lines.push(format!("expires = \"{time}\""));
    }
    lines
}

/// An array of strings in JSON is valid TOML too.
fn array_line(key: &str, values: &[impl ToString]) -> String {
    let array: Value = values.iter().map(ToString::to_string).collect();
    format!("{key} = {array}")
}

fn invalid_configuration(problems: Vec<Problem>) -> Error {
    let problems: Vec<String> = problems.iter().map(ToString::to_string).collect();
    ErrorKind::Conflict.error(format!(
        "Nothing was changed. Mend the configuration first. {}",
        problems.join(" ")
    ))
}
