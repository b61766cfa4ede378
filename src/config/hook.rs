//! `[hooks.NAME]`: a receiver of events, and which of them it gets.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{self, Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use secrecy::ExposeSecret;
use toml::Value;
use url::Url;

use super::files::has_secret;
use super::jwt::is_protected;
use super::{Directory, Files, trust, value};
use crate::diagnostics::{Section, suggest};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(15);
const DEFAULT_BACKLOG_SIZE: usize = 32 << 20;
/// The least that Standard Webhooks asks for.
const MIN_SECRET_BYTES: usize = 24;

/// One receiver of events.
#[derive(Clone)]
pub struct Hook {
    pub name: String,
    pub target: HookTarget,
    /// Signs each delivery. Only a command may be without one.
    pub key: Option<hmac::Key>,
    /// The time limit of one attempt.
    pub timeout: Duration,
    /// How many bytes of events may wait.
    pub backlog_size: usize,
    /// The types of event that it gets. `None` stands for all.
    events: Option<BTreeSet<String>>,
    has_short_secret: bool,
}

/// Where a hook's events go.
#[derive(Clone)]
pub enum HookTarget {
    Url(Url, Arc<rustls::ClientConfig>),
    Command(HookCommand),
}

/// A program that takes an event on standard input.
#[derive(Clone)]
pub struct HookCommand {
    pub program: PathBuf,
    pub arguments: Vec<String>,
    /// The configuration's folder, in which it runs.
    pub folder: PathBuf,
}

/// What an event can report of a resource.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EventAction {
    Created,
    Adopted,
    Updated,
    Disabled,
    Enabled,
    MembersChanged,
    Retired,
    Deleted,
}

impl EventAction {
    const ALL: [Self; 8] = [
        Self::Created,
        Self::Adopted,
        Self::Updated,
        Self::Disabled,
        Self::Enabled,
        Self::MembersChanged,
        Self::Retired,
        Self::Deleted,
    ];

    /// The event's type, such as `user.created`.
    pub fn event_type(self, resource_type: &str) -> String {
        let action = match self {
            Self::Created => "created",
            Self::Adopted => "adopted",
            Self::Updated => "updated",
            Self::Disabled => "disabled",
            Self::Enabled => "enabled",
            Self::MembersChanged => "members_changed",
            Self::Retired => "retired",
            Self::Deleted => "deleted",
        };
        format!("{}.{action}", resource_type.to_lowercase())
    }
}

impl Hook {
    pub const BRAKE_ENGAGED: &str = "brake.engaged";
    pub const WRITE_UNCONFIRMED: &str = "write.unconfirmed";

    pub fn wants(&self, event_type: &str) -> bool {
        self.events
            .as_ref()
            .is_none_or(|events| events.contains(event_type))
    }

    pub(super) fn warnings(&self) -> Vec<String> {
        let name = &self.name;
        let mut warnings = Vec::new();
        if self.has_short_secret {
            warnings.push(format!(
                "The secret of the hook {name} is short enough to be guessed. Give \
                 hooks.{name}.secret at least {MIN_SECRET_BYTES} random bytes."
            ));
        }

        // This is no mistake, because a missing program must not keep SCIM from being served.
        if let HookTarget::Command(HookCommand { program, .. }) = &self.target
            && program.is_absolute()
            && !program.is_file()
        {
            warnings.push(format!(
                "There is no program {}, so its events will wait. Check hooks.{name}.command.",
                program.display()
            ));
        }
        warnings
    }
}

impl HookTarget {
    /// The server or the program. A URL's path and a program's arguments may hold a secret.
    pub fn describe(&self) -> String {
        match self {
            Self::Url(url, _) => url.origin().ascii_serialization(),
            Self::Command(command) => command.program.display().to_string(),
        }
    }
}

pub fn read_all(
    root: &mut Section,
    files: &Files,
    directories: &BTreeMap<String, Directory>,
) -> Vec<Arc<Hook>> {
    let event_types = event_types(directories);
    let mut parent = root.section("hooks");

    let mut hooks = Vec::new();
    for (name, table) in parent.rest() {
        let Value::Table(table) = table else {
            parent.note(
                &name,
                format_args!("`{name}` belongs in a section with a name, such as [hooks.tickets]."),
            );
            continue;
        };
        if let Err(reason) = value::name(&name) {
            parent.note(&name, reason);
        }

        let mut section = parent.below(&name, table);
        hooks.extend(read(&mut section, name, files, &event_types).map(Arc::new));
    }
    hooks
}

fn read(
    section: &mut Section,
    name: String,
    files: &Files,
    event_types: &BTreeSet<String>,
) -> Option<Hook> {
    match (section.has("url"), section.has("command")) {
        (true, true) => section.note("command", "Both `url` and `command` are set. Remove one."),
        (false, false) => section.note(
            "url",
            format_args!("[hooks.{name}] has neither `url` nor `command`. Add one of them."),
        ),
        (true, false) if !has_secret(section, "secret") => section.note(
            "url",
            "A hook with `url` needs `secret` or `secret_file`, to sign its events.",
        ),
        _ => {}
    }

    let receiver = take_url(section, files);
    let command = take_command(section, files);
    let secret = take_secret(section, files);
    let events = take_events(section, event_types);
    let timeout = value::take(section, "timeout", value::timeout);
    let backlog_size = value::take(section, "backlog_size", value::size);

    Some(Hook {
        name,
        target: receiver.or(command)?,
        has_short_secret: secret
            .as_ref()
            .is_some_and(|secret| secret.len() < MIN_SECRET_BYTES),
        key: secret.map(|secret| hmac::Key::new(hmac::HMAC_SHA256, &secret)),
        events,
        timeout: timeout.unwrap_or(DEFAULT_TIMEOUT),
        backlog_size: backlog_size.unwrap_or(DEFAULT_BACKLOG_SIZE),
    })
}

fn take_url(section: &mut Section, files: &Files) -> Option<HookTarget> {
    let is_set = section.has("url");
    let url = value::take(section, "url", |text| match Url::parse(text) {
        Ok(url) if is_protected(&url) && url.password().is_none() => Ok(url),
        _ => Err(
            "write an https:// address without a password. Plain http:// is allowed only on \
             loopback"
                .to_owned(),
        ),
    });
    if !is_set {
        return None;
    }

    let tls = trust::take(section, files)?.with_no_client_auth();
    Some(HookTarget::Url(url?, Arc::new(tls)))
}

fn take_command(section: &mut Section, files: &Files) -> Option<HookTarget> {
    let words: Vec<String> = section.take_list("command")?;
    let folder = path::absolute(files.folder().join(".")).unwrap_or_default();
    let name = words.first().map_or("", String::as_str);

    // A bare name is looked for in PATH.
    let program = if name.contains(path::is_separator) {
        folder.join(name)
    } else {
        Path::new(name).to_owned()
    };
    if name.is_empty() || (name.contains(char::is_whitespace) && !program.is_file()) {
        section.note(
            "command",
            r#"`command` runs without a shell. Write a list, such as ["/usr/bin/program", "argument"]."#,
        );
        return None;
    }

    Some(HookTarget::Command(HookCommand {
        program,
        arguments: words.into_iter().skip(1).collect(),
        folder,
    }))
}

/// The key's bytes: the base64 after `whsec_`, or any other secret as it is written.
fn take_secret(section: &mut Section, files: &Files) -> Option<Vec<u8>> {
    let key = if section.has("secret") {
        "secret"
    } else {
        "secret_file"
    };
    let secret = files.take_secret(section, "secret")?;
    let secret = secret.expose_secret();
    let Some(encoded) = secret.trim().strip_prefix("whsec_") else {
        return Some(secret.into());
    };

    match STANDARD_NO_PAD.decode(encoded.trim_end_matches('=')) {
        Ok(bytes) if !bytes.is_empty() => Some(bytes),
        _ => {
            section.note(
                key,
                format_args!("`{key}`: what follows whsec_ must be base64."),
            );
            None
        }
    }
}

/// The types that `events` lists, with a pattern such as `user.*` written out.
fn take_events(section: &mut Section, known: &BTreeSet<String>) -> Option<BTreeSet<String>> {
    let lists = value::take_list(section, "events", |pattern| {
        let matches = |name: &&String| match pattern.strip_suffix('*') {
            Some(prefix) => name.starts_with(prefix),
            None => *name == pattern,
        };
        let matching: Vec<String> = known.iter().filter(matches).cloned().collect();
        if matching.is_empty() {
            let fix = suggest(pattern, known.iter().map(String::as_str));
            return Err(format!("there is no event {pattern:?}. {fix}"));
        }
        Ok(matching)
    })?;
    Some(lists.into_iter().flatten().collect())
}

fn event_types(directories: &BTreeMap<String, Directory>) -> BTreeSet<String> {
    let mut resource_types = vec!["User", "Group"];
    for directory in directories.values() {
        resource_types.extend(directory.mapping.types.iter().map(|mapped| mapped.name()));
    }

    let mut types =
        BTreeSet::from([Hook::BRAKE_ENGAGED, Hook::WRITE_UNCONFIRMED].map(String::from));
    for resource_type in resource_types {
        types.extend(EventAction::ALL.map(|action| action.event_type(resource_type)));
    }
    types
}
