//! What a report says. The names of the fields are those of its JSON.

use jiff::Timestamp;
use serde::Serialize;

use crate::gateway::{AccountState, Grant, GrantKind};

/// The report on one directory. Each list is in the order of the names.
#[derive(Serialize)]
pub struct Report {
    pub directory: String,
    pub time: Timestamp,
    /// How many accounts are in scope, retired ones included.
    pub accounts: usize,
    /// The time of the audit log's first line for this directory. Nothing earlier is known.
    pub audit_log_since: Option<Timestamp>,
    /// `None` without an audit log, since nothing can then be said of them.
    pub refused_disables: Option<Vec<RefusedDisable>>,
    pub leftover_access: Vec<LeftoverAccess>,
    pub unclaimed: Vec<Subject>,
    pub disabled: Vec<Leaver>,
    pub retired: Vec<Leaver>,
    /// What makes the report incomplete.
    pub warnings: Vec<String>,
}

/// The account that a row is about.
#[derive(Clone, Serialize)]
pub struct Subject {
    pub name: String,
    pub dn: String,
    pub id: String,
    pub state: AccountState,
}

/// A disable that a client asked for, of an account that can still sign in.
#[derive(Serialize)]
pub struct RefusedDisable {
    #[serde(flatten)]
    pub account: Subject,
    #[serde(flatten)]
    pub refusal: Refusal,
    pub age_days: u64,
}

/// One client's refused attempts at disabling one account.
#[derive(Clone, Serialize)]
pub struct Refusal {
    pub client: String,
    /// The time of the first attempt.
    pub since: Timestamp,
    pub attempts: usize,
    /// False if the lines only suggest a disable, as the brake's refusal of a PATCH does.
    pub certain: bool,
    /// This and the fields below are those of the last attempt.
    pub last_attempt: Timestamp,
    pub request_id: String,
    pub status: u16,
    pub error: String,
}

/// What a disabled or retired account is still granted.
#[derive(Serialize)]
pub struct LeftoverAccess {
    #[serde(flatten)]
    pub account: Subject,
    /// True for a retired account that someone has enabled.
    pub can_sign_in: bool,
    pub access: Vec<Grant>,
}

/// A disabled or retired account, with its age.
#[derive(Serialize)]
pub struct Leaver {
    #[serde(flatten)]
    pub account: Subject,
    pub since: Option<Timestamp>,
    pub age_days: Option<u64>,
    pub since_source: Option<TimeSource>,
}

/// What tells when an account was disabled or retired.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum TimeSource {
    AuditLog,
    /// The entry's last change of any kind, so the account may have left long before.
    ModificationTime,
}

impl Subject {
    pub fn state_name(&self) -> &'static str {
        match self.state {
            AccountState::Active => "active",
            AccountState::Disabled => "disabled",
            AccountState::Retired => "retired",
            AccountState::Pending => "pending",
        }
    }
}

impl Refusal {
    pub fn describe(&self) -> String {
        let doubt = if self.certain {
            ""
        } else {
            "Probably a disable. "
        };
        format!("{doubt}Refused with {}: {}", self.status, self.error)
    }
}

impl LeftoverAccess {
    /// One phrase for each piece of access.
    pub fn describe(&self) -> Vec<String> {
        let mut phrases = Vec::new();
        if self.can_sign_in {
            phrases.push("can sign in".to_owned());
        }
        for grant in &self.access {
            let kind = match grant.kind {
                GrantKind::Group => "group",
                GrantKind::PrimaryGroup => "primary group",
                GrantKind::Role => "role",
                GrantKind::SudoRule => "sudo rule",
                GrantKind::Credential => "credential",
            };
            phrases.push(format!("{kind} {}", grant.name));
        }
        phrases
    }
}

impl TimeSource {
    pub fn describe(self) -> &'static str {
        match self {
            Self::AuditLog => "from the audit log",
            Self::ModificationTime => "from the entry's modification time",
        }
    }
}
