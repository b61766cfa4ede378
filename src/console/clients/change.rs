//! One change to a client: written and put into force, or else spelled out for a read-only file.

use std::net::IpAddr;
use std::path::Path;

use jiff::Timestamp;
use secrecy::ExposeSecret;
use serde_json::json;

use super::texts;
use crate::api::Reply;
use crate::config::Config;
use crate::config::edit::{self, ClientSettings, NewToken};
use crate::diagnostics::Problem;
use crate::scim::{Error, ErrorKind};
use crate::service::{Service, reload};

pub enum Change {
    Create(ClientSettings),
    /// With the time until which the old tokens stay valid.
    Rotate(Option<Timestamp>),
    Revoke,
    Enable,
    Disable,
}

impl Change {
    /// Blocks.
    pub fn apply(&self, service: &Service, name: &str, source: IpAddr) -> Result<Reply, Error> {
        let path = &service.source.path;
        // The reload would refuse such a file, and the change would lie in it without effect.
        Config::load(path).map_err(mistakes)?;
        let token = match self.write(path, name) {
            Ok(token) => token,
            Err(edit::Error::Mistakes(problems)) => return Err(mistakes(problems)),
            Err(edit::Error::Refused(reason)) => return Err(ErrorKind::Conflict.error(reason)),
            Err(edit::Error::Failed(reason)) => return self.by_hand(name, &reason),
        };
        tracing::warn!(client = name, action = self.verb(), %source, "the operator changed a client");
        reload::now(service).map_err(|reasons| {
            ErrorKind::Conflict.error(format!(
                "The change is in the file but NOT in force. {}",
                reasons.join(" ")
            ))
        })?;
        let status = if matches!(self, Self::Create(_)) {
            201
        } else {
            200
        };
        Ok(Reply::json(
            status,
            &json!({ "token": token.as_ref().map(|token| token.secret.expose_secret()) }),
        ))
    }

    fn write(&self, path: &Path, name: &str) -> Result<Option<NewToken>, edit::Error> {
        match self {
            Self::Create(settings) => edit::create(path, name, settings).map(Some),
            Self::Rotate(keep_until) => {
                edit::rotate(path, name, *keep_until, Timestamp::now()).map(Some)
            }
            Self::Revoke => edit::revoke(path, name).map(|()| None),
            Self::Enable | Self::Disable => {
                edit::set_enabled(path, name, matches!(self, Self::Enable)).map(|()| None)
            }
        }
    }

    /// A refusal that holds the lines to enter, and the token that they will admit.
    fn by_hand(&self, name: &str, reason: &str) -> Result<Reply, Error> {
        const OTHERS: &str = "# Remove any token, token_file and token_bcrypt.";
        let token = NewToken::generate().map_err(|_| ErrorKind::Internal.error(reason))?;
        let hash = format!("token_sha256 = \"{}\"", token.hash);
        let mut lines = vec![format!("[clients.{}]", toml_edit::Key::new(name))];
        match self {
            Self::Create(ClientSettings {
                directory,
                scopes,
                allow_from,
                expires,
            }) => {
                lines.extend([hash, "enabled = true".to_owned()]);
                lines.extend(
                    directory
                        .as_ref()
                        .map(|directory| format!("directory = {directory:?}")),
                );
                lines.extend((!scopes.is_empty()).then(|| format!("scopes = {}", texts(scopes))));
                lines.extend(
                    (!allow_from.is_empty()).then(|| format!("allow_from = {}", texts(allow_from))),
                );
                lines.extend(expires.map(|time| format!("expires = \"{time}\"")));
            }
            Self::Rotate(None) => lines.extend([hash, OTHERS.to_owned()]),
            Self::Rotate(Some(end)) => lines.extend([
                "# Put the present hash in place of OLD.".to_owned(),
                format!(
                    "token_sha256 = [\"{}\", {{ hash = \"OLD\", expires = \"{end}\" }}]",
                    token.hash
                ),
            ]),
            Self::Revoke => {
                lines.extend(["token_sha256 = []", "enabled = false", OTHERS].map(str::to_owned))
            }
            Self::Enable | Self::Disable => {
                lines.push(format!("enabled = {}", matches!(self, Self::Enable)))
            }
        }
        let secret =
            matches!(self, Self::Create(_) | Self::Rotate(_)).then(|| token.secret.expose_secret());
        let body = json!({ "status": "409", "detail": reason, "lines": lines.join("\n") + "\n", "token": secret });
        Ok(Reply::json(409, &body))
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

fn mistakes(problems: Vec<Problem>) -> Error {
    let problems: Vec<String> = problems.iter().map(ToString::to_string).collect();
    ErrorKind::Conflict.error(format!(
        "Nothing was changed. Mend the configuration first. {}",
        problems.join(" ")
    ))
}
