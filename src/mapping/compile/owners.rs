//! Makes sure that each value in an entry has one line that owns it.

use crate::diagnostics::Report;
use crate::ldap::AttributeName;
use crate::mapping::{Marks, ResourceMapping, prefix, shadow};
use crate::scim::Mutability;

/// A line that writes a directory attribute, or those of its values that have a prefix.
struct Owner<'m> {
    table: &'static str,
    key: &'m str,
    attribute: &'m AttributeName,
    prefix: &'m str,
    /// Whether the line leaves the values with other lines' prefixes alone even without a prefix of
    /// its own. Only the lines for simple values do.
    spares_foreign_values: bool,
}

/// Reports the lines that would overwrite each other's values, or the marks.
pub fn check(resource_type: &ResourceMapping, report: &Report<'_>) {
    let owners = owners(resource_type);
    for (position, owner) in owners.iter().enumerate() {
        let keys = [resource_type.name(), owner.table, owner.key].map(str::to_owned);

        let conflict = owners.iter().take(position).find(|earlier| {
            earlier.attribute == owner.attribute && overlap(earlier.prefix, owner.prefix)
        });
        if let Some(earlier) = conflict {
            let message = format!(
                "{} and {} both write {}. Give each a `prefix` of its own, or move one to another \
                 attribute.",
                earlier.key, owner.key, owner.attribute
            );
            report.note(&keys, message);
        }

        if resource_type.marks.0.as_ref() == Some(owner.attribute) && owner.overwrites_marks() {
            let message = format!(
                "{} would overwrite the gateway's marks in {}. Give it another `prefix`.",
                owner.key, owner.attribute
            );
            report.note(&keys, message);
        }
    }
}

/// Tells each line which values of its attribute are not its own. A line without a prefix leaves
/// every prefix alone. One with a prefix may differ from another only in case, as `smtp:` and `SMTP:`
/// do, but must not be able to spell a mark.
pub fn assign_foreign_prefixes(resource_type: &mut ResourceMapping) {
    let prefixes = prefixes_in_use(resource_type);
    let keeps_existing = resource_type.keeps_existing;
    let lines = resource_type
        .fields
        .iter_mut()
        .flat_map(|field| &mut field.element_mappings)
        .flat_map(|element_mapping| &mut element_mapping.value_mappings);

    for (_, line) in lines {
        for (attribute, other) in &prefixes {
            // A filter on an attribute also finds the values that have options, such as `;lang-en`.
            if !attribute.is(line.attribute.attribute_type()) && *attribute != line.attribute {
                continue;
            }
            let could_spell_mark =
                Marks::is_mark(other.as_bytes()) && prefix::may_overlap(&line.prefix, other);
            if line.prefix.is_empty() || (could_spell_mark && *other != line.prefix) {
                line.foreign_prefixes.push(other.clone());
            }
        }
        line.keeps_aliases =
            keeps_existing && !line.shares_attribute() && line.mutability != Mutability::ReadOnly;
    }
}

impl<'m> Owner<'m> {
    /// A line of the `attributes` table that replaces every value of its attribute.
    fn of_whole(key: &'m str, attribute: &'m AttributeName) -> Self {
        Self {
            table: "attributes",
            key,
            attribute,
            prefix: "",
            spares_foreign_values: false,
        }
    }

    fn overwrites_marks(&self) -> bool {
        if self.prefix.is_empty() {
            return !self.spares_foreign_values;
        }
        let mut reserved = Marks::RESERVED.iter();
        reserved.any(|reserved| overlap(self.prefix, reserved))
    }
}

fn owners(resource_type: &ResourceMapping) -> Vec<Owner<'_>> {
    let mut owners = Vec::new();
    for reference in &resource_type.references {
        if reference.mutability != Mutability::ReadOnly {
            owners.push(Owner::of_whole(&reference.path, &reference.attribute));
        }
    }
    if let Some(active) = &resource_type.active {
        owners.push(Owner::of_whole("active", &active.attribute));
        if active.expires_shadow {
            owners.push(Owner::of_whole("active", &shadow::EXPIRE));
        }
    }

    for value_mapping in resource_type.value_mappings() {
        if value_mapping.mutability != Mutability::ReadOnly {
            owners.push(Owner {
                prefix: &value_mapping.prefix,
                spares_foreign_values: true,
                ..Owner::of_whole(&value_mapping.path, &value_mapping.attribute)
            });
        }
    }
    for computed in &resource_type.computed {
        owners.push(Owner {
            table: "computed",
            prefix: &computed.prefix,
            ..Owner::of_whole(computed.attribute.as_str(), &computed.attribute)
        });
    }
    owners
}

/// Whether one value can belong to both prefixes. A line without a prefix takes only what the
/// prefixed lines leave, so it overlaps only with another such line.
fn overlap(one: &str, other: &str) -> bool {
    if one.is_empty() || other.is_empty() {
        return one == other;
    }
    one.starts_with(other) || other.starts_with(one)
}

/// Every prefix of a line or a mark, with its attribute.
fn prefixes_in_use(resource_type: &ResourceMapping) -> Vec<(AttributeName, String)> {
    let mut prefixes = Vec::new();
    for line in resource_type.value_mappings() {
        prefixes.push((line.attribute.clone(), line.prefix.clone()));
    }
    for line in &resource_type.computed {
        prefixes.push((line.attribute.clone(), line.prefix.clone()));
    }
    if let Some(attribute) = &resource_type.marks.0 {
        for prefix in Marks::RESERVED {
            prefixes.push((attribute.clone(), prefix.to_owned()));
        }
    }

    prefixes.retain(|(_, prefix)| !prefix.is_empty());
    prefixes
}
