//! Sorts the directory's errors by whose fault they are, and says what to do about each.
//! The client's get 4xx, the set-up's 500, and a directory that is away 503.

use crate::directory::{self, Failure, Refusal, code};
use crate::ldap::{AttributeName, Bytes, Dn, EditKind, Modify, Step};
use crate::mapping::ResourceMapping;
use crate::scim::{Error, ErrorKind, ScimType};

const RETRY_AFTER_SECONDS: u64 = 5;

impl From<directory::Error> for Error {
    fn from(error: directory::Error) -> Self {
        use directory::Error::{
            Busy, DisableUnverified, OutcomeUnknown, Raced, Refused, Unreachable,
        };
        match error {
            Unreachable(reason) => Self::unavailable(
                format!("The directory cannot be reached: {reason}."),
                RETRY_AFTER_SECONDS,
            ),
            Busy => Self::unavailable(
                "The gateway is busy: no connection to the directory came free in time. Try again, or \
                 raise `pool_size`.",
                1,
            ),
            OutcomeUnknown(reason) => Self::unavailable(
                format!(
                    "The directory did not confirm the write, which may or may not have happened: {reason}. \
                     It is safe to send the request again."
                ),
                RETRY_AFTER_SECONDS,
            ),
            Raced => Self::unavailable(
                "Other writers keep changing the same entries. Try again.",
                1,
            ),
            DisableUnverified { .. } => ErrorKind::Unsupported
                .error(format!("The account was not disabled, because {error}.")),
            Refused(refusal) => of_set_up(&refusal),
        }
    }
}

pub fn missing_container(dn: &Dn) -> Error {
    ErrorKind::Configuration.error(format!(
            "{dn} does not exist, or the gateway may not see it. Create it, or correct `base_dn` and the mapping."
        ),
    )
}

/// Whether the directory refused because a name or a unique value is taken.
pub fn is_taken(failure: &Failure) -> bool {
    let directory::Error::Refused(refusal) = &failure.error else {
        return false;
    };
    // Active Directory and Samba, then OpenLDAP's unique overlay and the plugin of 389 DS.
    let phrases = [
        "000021C8",
        "00000524",
        "already in use",
        "not unique",
        "non-unique",
        "same attribute value already exists",
    ];
    (refusal.code == code::ENTRY_ALREADY_EXISTS && !matches!(failure.step, Step::Modify(_)))
        || phrases.iter().any(|phrase| refusal.says(phrase))
}

pub fn is_password_refused(failure: &Failure) -> bool {
    let directory::Error::Refused(refusal) = &failure.error else {
        return false;
    };
    refusal.says("0000052D")
        || (matches!(failure.step, Step::SetPassword { .. })
            && refusal.code == code::CONSTRAINT_VIOLATION)
}

pub fn of_write(failure: Failure, resource_type: &ResourceMapping) -> Error {
    let mut error = match &failure.error {
        directory::Error::Refused(refusal) => {
            of_client(&failure, refusal, resource_type).unwrap_or_else(|| of_set_up(refusal))
        }
        other => other.clone().into(),
    };
    if failure.is_partial && error.status() != 503 {
        error.detail +=
            " Some earlier steps of this write could not be undone; the gateway's log lists them.";
    }
    error
}

fn of_client(
    failure: &Failure,
    refusal: &Refusal,
    resource_type: &ResourceMapping,
) -> Option<Error> {
    let written = written_attributes(&failure.step);
    let named = written.iter().find(|attribute| refusal.names(attribute));
    let subject = |candidates: &[&AttributeName]| {
        let names = candidates.iter().map(|attribute| {
            match resource_type.paths_writing(attribute, &written_values(&failure.step, attribute))
            {
                paths if paths.is_empty() => attribute.to_string(),
                paths => format!("{} ({attribute})", paths.join(" or ")),
            }
        });
        names.collect::<Vec<_>>().join(" or ")
    };
    if is_password_refused(failure) {
        return Some(ScimType::InvalidValue.error(format!(
            "The password does not meet the directory's policy on length, complexity or history ({refusal})."
        )));
    }
    if is_taken(failure) {
        // Windows has a code for a taken account name, and does not name the attribute.
        let unnamed = if refusal.says("00000524") {
            AttributeName::known("sAMAccountName")
        } else {
            resource_type.rdn.clone()
        };
        let taken = subject(&[named.copied().unwrap_or(&unnamed)]);
        return Some(ScimType::Uniqueness.error(format!(
            "Another entry in the directory already has that {taken} ({refusal})."
        )));
    }
    let subject = subject(&named.map_or_else(|| written.clone(), |named| vec![named]));
    let reason = match refusal.code {
        _ if refusal.says("00000523") => {
            "it is not a valid account name, which has at most 20 characters and none of \"/\\[]:|<>+=;?,*"
        }
        _ if refusal.says("00002082") => "it is longer than the directory's schema allows",
        _ if refusal.says("0000055E") || refusal.says("0000055F") => {
            "a user cannot leave their primary group"
        }
        _ if ["00002141", "00002142", "00002143", "00002144", "00002145"]
            .iter()
            .any(|error| refusal.says(error)) =>
        {
            "a group of this scope cannot have that member"
        }
        _ if refusal.says("7-bit") => "the server's 7-bit check allows only ASCII there",
        code::INVALID_ATTRIBUTE_SYNTAX => {
            "its length or one of its characters is not allowed in that attribute"
        }
        code::CONSTRAINT_VIOLATION | code::ATTRIBUTE_OR_VALUE_EXISTS => {
            "it breaks one of the directory's constraints, such as holding a single value"
        }
        code::INVALID_DN_SYNTAX | code::NAMING_VIOLATION => "it cannot name an entry",
        code::OBJECT_CLASS_VIOLATION
            if refusal.says("requires attribute") || refusal.says("missing attribute") =>
        {
            return Some(ScimType::InvalidValue.error(format!(
                "The directory requires an attribute that has no value ({refusal}). Send it, or give \
             its line in the mapping a `placeholder`."
            )));
        }
        code::NOT_ALLOWED_ON_NON_LEAF => {
            return Some(ErrorKind::Conflict.error(format!(
                "{} has entries below it. Move or remove those first.",
                refusal.dn
            )));
        }
        _ => return None,
    };
    Some(ScimType::InvalidValue.error(format!(
        "The directory refused the value of {subject}: {reason} ({refusal})."
    )))
}

fn of_set_up(refusal: &Refusal) -> Error {
    let dn = &refusal.dn;
    let advice = match refusal.code {
        code::BUSY
        | code::UNAVAILABLE
        | code::TIME_LIMIT_EXCEEDED
        | code::UNAVAILABLE_CRITICAL_EXTENSION => {
            return Error::unavailable(
                format!("The directory cannot answer now ({refusal})."),
                RETRY_AFTER_SECONDS,
            );
        }
        code::NO_SUCH_OBJECT => return missing_container(dn),
        code::INSUFFICIENT_ACCESS_RIGHTS => {
            "Grant the gateway's account that right; `scim2ldap doctor` prints what it needs"
        }
        code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED => {
            "The result would have been cut short. Lift the account's limits: \
             size.prtotal=unlimited on OpenLDAP, nsPagedSizeLimit and nsPagedLookThroughLimit on 389 DS"
        }
        code::REFERRAL => {
            "This server is a read-only replica, or does not hold that entry. Point `urls` at one \
             that takes writes, and check `base_dn`"
        }
        code::CONFIDENTIALITY_REQUIRED | code::STRONGER_AUTH_REQUIRED => {
            "Use ldaps://, or remove `allow_plaintext`"
        }
        code::UNWILLING_TO_PERFORM if refusal.says("0000001F") => {
            "Active Directory takes passwords only over TLS. Use ldaps://, or remove `allow_plaintext`"
        }
        code::UNDEFINED_ATTRIBUTE_TYPE | code::OBJECT_CLASS_VIOLATION => {
            "The mapping does not fit the directory's schema; `scim2ldap doctor` shows where"
        }
        _ => "Run `scim2ldap doctor`, and see the directory's log",
    };
    ErrorKind::Configuration.error(format!(
        "The directory refused an operation on {dn} ({refusal}). {advice}."
    ))
}

fn written_attributes(step: &Step) -> Vec<&AttributeName> {
    match step {
        Step::Add { edits, .. } | Step::Modify(Modify { edits, .. }) => edits
            .iter()
            .filter(|edit| {
                edit.kind != EditKind::Secret && edit.attribute != AttributeName::OBJECT_CLASS
            })
            .map(|edit| &edit.attribute)
            .collect(),
        Step::Rename { to, .. } => to.rdn().iter().map(|(attribute, _)| attribute).collect(),
        _ => Vec::new(),
    }
}

fn written_values(step: &Step, attribute: &AttributeName) -> Vec<Bytes> {
    let (Step::Add { edits, .. } | Step::Modify(Modify { edits, .. })) = step else {
        return Vec::new();
    };
    edits
        .get(attribute)
        .into_iter()
        .flat_map(|edit| {
            edit.after
                .iter()
                .filter(|value| !edit.before.contains(value))
        })
        .cloned()
        .collect()
}
