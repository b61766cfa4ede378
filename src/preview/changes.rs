//! Turns the writes for one resource into values before and after, and picks the risky ones.

use super::report::{Change, Risk, RiskKind};
use crate::ldap::{Bytes, Dn, Edit, EditKind, GroupKind, Step};
use crate::mapping::{Effect, Marks, Placeholder, ResourceMapping, Summary};

/// The net change of each attribute of the entry that ends at `dn`, and of its memberships.
pub fn net_changes(steps: &[Step], dn: &Dn) -> Vec<Change> {
    let mut own_dns = vec![dn];
    for step in steps.iter().rev() {
        if let Step::Rename { from, to } = step
            && own_dns.contains(&to)
        {
            own_dns.push(from);
        }
    }

    let mut changes = Vec::new();
    for step in steps {
        let Some(written) = step.written_dn() else {
            continue;
        };
        let is_own = own_dns.contains(&written);
        let edits = match step {
            Step::Add { edits, .. } => edits,
            Step::Modify(modify) => &modify.edits,
            Step::Rename { from, to } if is_own => {
                let change = Change::new(None, "dn", vec![from.to_string()], vec![to.to_string()]);
                merge(&mut changes, change);
                continue;
            }
            Step::SetPassword { .. } if is_own => {
                merge(&mut changes, Change::secret("userPassword"));
                continue;
            }
            _ => continue,
        };

        for edit in edits.iter() {
            if is_own {
                merge(&mut changes, change_of(edit, None));
            } else if GroupKind::with_attribute(&edit.attribute).is_some() {
                merge(&mut changes, change_of(edit, Some(written)));
            }
        }
    }
    changes.retain(|change| change.before != change.after);
    changes
}

/// What an administrator should look at before these changes are made.
pub fn risks(resource_type: &ResourceMapping, summary: &Summary, changes: &[Change]) -> Vec<Risk> {
    let mut risks = Vec::new();
    let mut note = |kind: RiskKind, detail: String| risks.push(Risk { kind, detail });
    let dn_change = changes.iter().find(|change| change.attribute == "dn");
    let dn_change = dn_change.map(Change::to_string);

    if summary.has(Effect::Renamed) {
        let new_name = summary
            .new_name
            .as_ref()
            .map(|new| format!("{} -> {new}", summary.name));
        let detail = dn_change.or(new_name);
        note(
            RiskKind::Rename,
            detail.unwrap_or("A login name changes.".to_owned()),
        );
    } else if let Some(detail) = dn_change {
        note(RiskKind::Move, detail);
    }
    if summary.has(Effect::Enabled) {
        note(
            RiskKind::Enable,
            "The disabled account is enabled.".to_owned(),
        );
    }
    if summary.has(Effect::Revived) {
        note(RiskKind::Enable, "The retired entry comes back.".to_owned());
    }
    if summary.has(Effect::Disabled) {
        note(RiskKind::Disable, "The account is disabled.".to_owned());
    }

    let is_flag = |name: &str| {
        let mut flags = resource_type
            .active
            .iter()
            .flat_map(|active| active.attributes());
        // An enable takes away the class that came with the expiry.
        let is_class = resource_type.expires_shadow() && name.eq_ignore_ascii_case("objectClass");
        is_class || flags.any(|flag| flag.is(name))
    };
    let is_placeholder = |attribute: &str, value: &str| {
        resource_type.value_mappings().any(|line| {
            line.attribute.is(attribute)
                && matches!(&line.placeholder, Some(Placeholder::Constant(text)) if text == value)
        })
    };
    for change in changes {
        let mut lost = change
            .before
            .iter()
            .filter(|old| !change.after.contains(old));
        let loses_value = lost.any(|old| !is_placeholder(&change.attribute, old));
        if loses_value
            && change.dn.is_none()
            && change.attribute != "dn"
            && !is_flag(&change.attribute)
        {
            note(RiskKind::Overwrite, change.to_string());
        }
    }
    risks
}

fn change_of(edit: &Edit, other_entry: Option<&Dn>) -> Change {
    let attribute = edit.attribute.as_str();
    if edit.kind == EditKind::Secret {
        return Change::secret(attribute);
    }

    let texts = |values: &[Bytes]| {
        let values = values
            .iter()
            .filter(|value| !Marks::is_mark(value) && !value.is_empty());
        let text = |value: &Bytes| match str::from_utf8(value) {
            Ok(text) => text.to_owned(),
            Err(_) => format!("({} bytes)", value.len()),
        };
        values.map(text).collect()
    };
    Change::new(
        other_entry,
        attribute,
        texts(&edit.before),
        texts(&edit.after),
    )
}

/// Joins a change with an earlier one of the same attribute.
fn merge(changes: &mut Vec<Change>, later: Change) {
    let is_same =
        |change: &&mut Change| change.dn == later.dn && change.attribute == later.attribute;
    let Some(earlier) = changes.iter_mut().find(is_same) else {
        changes.push(later);
        return;
    };

    for value in later.before {
        match earlier.after.iter().position(|written| *written == value) {
            Some(position) => drop(earlier.after.remove(position)),
            None => earlier.before.push(value),
        }
    }
    earlier.after.extend(later.after);
    earlier.after.dedup();
}
