//! Sorts the directory's errors by whose fault they are, and says what to do about each: the
//! client's, the configuration's, or that of a directory which is away.

use crate::directory::{self, Failure, Refusal, code};
use crate::ldap::profile::Cause;
use crate::ldap::{AttributeName, Bytes, Dn, EditKind, Modify, Step};
use crate::mapping::ResourceMapping;
use crate::scim::{Error, ErrorKind, ScimType};

const RETRY_AFTER_SECONDS: u64 = 5;

impl From<directory::Error> for Error {
    fn from(error: directory::Error) -> Self {
        match error {
            directory::Error::Unreachable(reason) => Self::unavailable(
                format!("The directory cannot be reached: {reason}."),
                RETRY_AFTER_SECONDS,
            ),
            directory::Error::Busy => Self::unavailable(
                "The gateway is busy: no connection to the directory came free in time. Try \
                 again, or raise `pool_size`.",
                1,
            ),
            directory::Error::OutcomeUnknown(reason) => Self::unavailable(
                format!(
                    "The directory did not confirm the write, which may or may not have happened: \
                     {reason}. It is safe to send the request again."
                ),
                RETRY_AFTER_SECONDS,
            ),
            directory::Error::NotReadable(_) => Self::unavailable(
                format!("{error}. If it stays so, let the gateway's account read it."),
                RETRY_AFTER_SECONDS,
            ),
            directory::Error::ServerChanged => {
                Self::unavailable(format!("The write was not made: {error}. Try again."), 1)
            }
            directory::Error::Raced => Self::unavailable(
                "Other writers keep changing the same entries. Try again.",
                1,
            ),
            directory::Error::FilterNotMatched => {
                ScimType::InvalidValue.error(format!("Nothing was changed, because {error}."))
            }
            directory::Error::Protected => {
                ErrorKind::Forbidden.error(format!("Nothing was changed, because {error}."))
            }
            directory::Error::DisableUnverified { .. } => ErrorKind::Unsupported
                .error(format!("The account was not disabled, because {error}.")),
            directory::Error::Refused(refusal) => configuration_error(&refusal, None),
        }
    }
}

pub fn missing_container(dn: &Dn) -> Error {
    ErrorKind::Configuration.error(format!(
        "{dn} does not exist, or the gateway may not see it. Create it, or correct `base_dn` and \
         the mapping."
    ))
}

/// Whether the directory refused because a name or a unique value is taken.
pub fn is_taken(failure: &Failure) -> bool {
    // Active Directory also gives this code to the modify that adds a member twice.
    let is_dn_taken = failure.error.code() == Some(code::ENTRY_ALREADY_EXISTS)
        && !matches!(failure.step, Step::Modify(_));
    is_dn_taken
        || matches!(
            failure.cause,
            Some(Cause::ValueTaken | Cause::AccountNameTaken)
        )
}

pub fn is_password_refused(failure: &Failure) -> bool {
    let sets_password = matches!(failure.step, Step::SetPassword { .. });
    failure.cause == Some(Cause::PasswordPolicy)
        || (sets_password && failure.error.code() == Some(code::CONSTRAINT_VIOLATION))
}

/// The client's error for a plan that failed.
pub fn write_error(failure: Failure, resource_type: &ResourceMapping) -> Error {
    let mut error = match &failure.error {
        directory::Error::Refused(refusal) => client_error(&failure, refusal, resource_type)
            .unwrap_or_else(|| configuration_error(refusal, failure.cause)),
        directory::Error::FilterNotMatched => ScimType::InvalidValue.error(format!(
            "The {} was not created, because it would not match the mapping's filter {}. Send the \
             values that the filter asks for, or compute them.",
            resource_type.name(),
            resource_type.filter
        )),
        other => other.clone().into(),
    };

    if failure.is_partial && error.kind != ErrorKind::Unavailable {
        error.detail +=
            " Some earlier steps of this write could not be undone; the gateway's log lists them.";
    }
    error
}

/// The error for a refusal that the client's values caused. `None` if they did not.
fn client_error(
    failure: &Failure,
    refusal: &Refusal,
    resource_type: &ResourceMapping,
) -> Option<Error> {
    if matches!(failure.step, Step::RepairReferences(_)) {
        return None;
    }
    if is_password_refused(failure) {
        return Some(ScimType::InvalidValue.error(format!(
            "The password does not meet the directory's policy on length, complexity or history \
             ({refusal})."
        )));
    }

    let written = written_attributes(&failure.step);
    let named = written
        .iter()
        .copied()
        .find(|attribute| refusal.names(attribute));
    let describe = |attribute: &AttributeName| describe(attribute, &failure.step, resource_type);

    if is_taken(failure) {
        let taken = match (named, failure.cause) {
            (Some(named), _) => describe(named),
            (None, Some(Cause::AccountNameTaken)) => {
                describe(&AttributeName::known("sAMAccountName"))
            }
            (None, _) => describe(&resource_type.rdn),
        };
        return Some(ScimType::Uniqueness.error(format!(
            "Another entry in the directory already has that {taken} ({refusal})."
        )));
    }
    if failure.cause == Some(Cause::RequiredAttributeMissing)
        && refusal.code == code::OBJECT_CLASS_VIOLATION
    {
        return Some(ScimType::InvalidValue.error(format!(
            "The directory requires an attribute that has no value ({refusal}). Send it, or give \
             its line in the mapping a `placeholder`."
        )));
    }
    if refusal.code == code::NOT_ALLOWED_ON_NON_LEAF {
        return Some(ErrorKind::Conflict.error(format!(
            "{} has entries below it. Move or remove those first.",
            refusal.dn
        )));
    }

    let reason = why_value_is_refused(failure.cause, refusal.code)?;
    let suspects = named.map_or(written, |named| vec![named]);
    let suspects: Vec<String> = suspects.into_iter().map(describe).collect();
    Some(ScimType::InvalidValue.error(format!(
        "The directory refused the value of {}: {reason} ({refusal}).",
        suspects.join(" or ")
    )))
}

fn why_value_is_refused(cause: Option<Cause>, code: u32) -> Option<&'static str> {
    Some(match (cause, code) {
        (Some(Cause::AccountNameInvalid), _) => {
            "it is not a valid account name, which has at most 20 characters and none of \
             \"/\\[]:|<>+=;?,*"
        }
        (Some(Cause::ValueTooLong), _) => "it is longer than the directory's schema allows",
        (Some(Cause::PrimaryGroup), _) => "a user cannot leave their primary group",
        (Some(Cause::GroupScope), _) => "a group of this scope cannot have that member",
        (Some(Cause::ValueNotAscii), _) => "the server's 7-bit check allows only ASCII there",
        (_, code::INVALID_ATTRIBUTE_SYNTAX) => {
            "its length or one of its characters is not allowed in that attribute"
        }
        (_, code::CONSTRAINT_VIOLATION | code::ATTRIBUTE_OR_VALUE_EXISTS) => {
            "it breaks one of the directory's constraints, such as holding a single value"
        }
        (_, code::INVALID_DN_SYNTAX | code::NAMING_VIOLATION) => "it cannot name an entry",
        _ => return None,
    })
}

/// The error for a refusal that is not the client's fault.
fn configuration_error(refusal: &Refusal, cause: Option<Cause>) -> Error {
    let dn = &refusal.dn;
    let advice = match refusal.code {
        code::BUSY
        | code::UNAVAILABLE
        | code::TIME_LIMIT_EXCEEDED
        | code::UNAVAILABLE_CRITICAL_EXTENSION => {
            let detail = format!("The directory cannot answer now ({refusal}).");
            return Error::unavailable(detail, RETRY_AFTER_SECONDS);
        }
        code::NO_SUCH_OBJECT => return missing_container(dn),
        _ if cause == Some(Cause::OldPasswordRequired) => {
            "The password policy has `pwdSafeModify`, so nobody can set a password without the old \
             one; `scim2ldap doctor` names the policy"
        }
        code::INSUFFICIENT_ACCESS_RIGHTS => {
            "Grant the gateway's account that right; `scim2ldap doctor` prints what it needs"
        }
        code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED => {
            "The result would have been cut short. Lift the account's limits: \
             size.prtotal=unlimited on OpenLDAP, nsPagedSizeLimit and nsPagedLookThroughLimit on \
             389 DS"
        }
        code::REFERRAL => {
            "This server is a read-only replica, or does not hold that entry. Point `urls` at one \
             that takes writes, and check `base_dn`"
        }
        code::CONFIDENTIALITY_REQUIRED | code::STRONGER_AUTH_REQUIRED => {
            "Use ldaps://, or remove `allow_plaintext`"
        }
        code::UNWILLING_TO_PERFORM if cause == Some(Cause::PasswordNeedsEncryption) => {
            "Active Directory takes passwords only over TLS. Use ldaps://, or remove \
             `allow_plaintext`"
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

/// Names a directory attribute together with the SCIM attributes that the step's values came from.
fn describe(attribute: &AttributeName, step: &Step, resource_type: &ResourceMapping) -> String {
    let paths = resource_type.paths_writing(attribute, &added_values(step, attribute));
    if paths.is_empty() {
        attribute.to_string()
    } else {
        format!("{} ({attribute})", paths.join(" or "))
    }
}

fn written_attributes(step: &Step) -> Vec<&AttributeName> {
    match step {
        Step::Add { edits, .. } | Step::Modify(Modify { edits, .. }) => edits
            .iter()
            .filter(|edit| edit.kind != EditKind::Secret)
            .map(|edit| &edit.attribute)
            .filter(|attribute| **attribute != AttributeName::OBJECT_CLASS)
            .collect(),
        Step::Rename { to, .. } => to.rdn().iter().map(|(attribute, _)| attribute).collect(),
        _ => Vec::new(),
    }
}

fn added_values(step: &Step, attribute: &AttributeName) -> Vec<Bytes> {
    let (Step::Add { edits, .. } | Step::Modify(Modify { edits, .. })) = step else {
        return Vec::new();
    };
    let Some(edit) = edits.get(attribute) else {
        return Vec::new();
    };
    edit.after
        .iter()
        .filter(|value| !edit.before.contains(value))
        .cloned()
        .collect()
}
