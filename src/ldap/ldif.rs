//! Steps as LDIF change records (RFC 2849), with no secret in them. What LDIF cannot express, such
//! as a check or an extended operation, is a comment.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;

use super::{Change, Dn, Edit, EditKind, Filter, Schema, StaleReference, Step};
use crate::diagnostics::text::printable;

const MASK: &str = "********";

/// One step, with its changes in the form that is sent to a server with this schema.
pub fn record(step: &Step, schema: &Schema) -> String {
    match step {
        Step::Add { dn, edits } => {
            let values = edits
                .iter()
                .flat_map(|edit| edit.after.iter().map(move |value| shown(edit, value)));
            head(dn, "add") + &values.collect::<String>()
        }
        Step::Modify(modify) => {
            let placeholder_if_empty = modify.placeholder_if_empty.iter().map(
                |(attribute, value)| {
                    let value = String::from_utf8_lossy(value);
                    comment(&format!(
                        "If that leaves {attribute} empty, the placeholder {value:?} is added too."
                    ))
                },
            );
            let changes: String = modify
                .edits
                .iter()
                .map(|edit| changes(edit, schema))
                .collect();
            [
                condition(modify.guard.as_ref()),
                placeholder_if_empty.collect(),
                head(&modify.dn, "modify"),
                changes,
            ]
            .concat()
        }
        Step::Rename { from, to } => {
            let mut text = head(from, "modrdn") + &line("newrdn", &to.relative().to_bytes());
            text += "deleteoldrdn: 1\n";
            if from.parent() != to.parent() {
                text += &line("newsuperior", &to.parent().to_bytes());
            }
            text
        }
        Step::Delete { dn, .. } => head(dn, "delete"),
        Step::SetPassword { dn, .. } => comment(&format!(
            "Set the password of {dn} to {MASK}, by the Password Modify operation."
        )),
        Step::VerifyDisabled { dn, flag } => {
            comment(&format!("Prove that {flag} keeps {dn} from binding."))
        }
        Step::VerifyUnique { dn, base, filter } => comment(&format!(
            "Prove that under {base} only {dn} matches {filter}."
        )),
        Step::VerifyUnprotected { dn, filter } => {
            comment(&format!("Prove that {dn} does not match {filter}."))
        }
        Step::ReadBack { dn, filter, .. } => comment(&format!(
            "Read {dn} back, and undo the above unless it matches {filter}."
        )),
        Step::RepairReferences(repair) => repair.references.iter().map(stale_reference).collect(),
        Step::VerifyStillMatching { dns, base, filter } => comment(&format!(
            "Prove that under {base} {filter} still finds the entries named above ({}).",
            dns.len()
        )),
    }
}

pub fn comment(text: &str) -> String {
    format!("# {}\n", printable(text))
}

/// The lines that start a change record.
pub fn head(dn: &Dn, change: &str) -> String {
    format!("{}changetype: {change}\n", line("dn", &dn.to_bytes()))
}

/// Text that needs base64 is also shown in a comment, for the reader.
pub fn line(name: &str, value: &[u8]) -> String {
    let is_safe = value.iter().all(|byte| (b' '..=b'~').contains(byte))
        && !matches!(value, [b' ' | b':' | b'<', ..] | [.., b' ']);
    match str::from_utf8(value) {
        Ok("") => format!("{name}:\n"),
        Ok(text) if is_safe => format!("{name}: {text}\n"),
        text => {
            let readable = text
                .map(|text| comment(&format!("{name}: {text}")))
                .unwrap_or_default();
            format!("{readable}{name}:: {}\n", BASE64_STANDARD.encode(value))
        }
    }
}

fn stale_reference(stale: &StaleReference) -> String {
    let value = String::from_utf8_lossy(&stale.value);
    comment(&format!(
        "Repair each {} under {} that is {value}.",
        stale.attribute, stale.base
    ))
}

fn condition(guard: Option<&Filter>) -> String {
    guard
        .map(|guard| comment(&format!("Only while the entry matches {guard}.")))
        .unwrap_or_default()
}

fn changes(edit: &Edit, schema: &Schema) -> String {
    let render = |change: Change<'_>| {
        let (verb, values) = match change {
            Change::Add(added) => ("add", added.values().to_vec()),
            Change::Delete(deleted) => ("delete", deleted.values().to_vec()),
            Change::Replace(values) => ("replace", values.iter().map(Vec::as_slice).collect()),
        };
        let values: String = values.into_iter().map(|value| shown(edit, value)).collect();
        format!("{verb}: {}\n{values}-\n", edit.attribute)
    };
    edit.changes(schema).into_iter().map(render).collect()
}

fn shown(edit: &Edit, value: &[u8]) -> String {
    let is_secret = edit.kind == EditKind::Secret || edit.attribute.is("userPassword");
    line(
        edit.attribute.as_str(),
        if is_secret { MASK.as_bytes() } else { value },
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_cannot_become_syntax() {
        assert_eq!(line("cn", b"a: b"), "cn: a: b\n");
        assert_eq!(line("member", b""), "member:\n");
        assert_eq!(line("cn", b"<file"), "# cn: <file\ncn:: PGZpbGU=\n");
        assert_eq!(line("cn", b"a "), "# cn: a \ncn:: YSA=\n");
        assert_eq!(
            line("cn", b"a\nb\x1b"),
            "# cn: a\\nb\\u{1b}\ncn:: YQpiGw==\n"
        );
        assert_eq!(line("photo", b"\xff"), "photo:: /w==\n");
    }
}
