//! Reads the lines that hold more than a value: links, their inverses, `active` and `password`.

use std::sync::Arc;

use super::attribute::{self, Key};
use super::{line, optional};
use crate::diagnostics::{Report, Section};
use crate::ldap::{AttributeName, time};
use crate::mapping::{
    Active, BackReference, Flag, Mapping, PasswordMethod, Reference, ResourceMapping,
};
use crate::scim::{Attribute, Mutability};

pub struct PendingBackReference {
    owner: String,
    text: String,
    key: Key,
    attribute: Option<AttributeName>,
    /// Such as `Group.members`.
    of: String,
}

pub fn reference(
    resource_type: &mut ResourceMapping,
    key: &Key,
    text: &str,
    mut line: Section<'_>,
) {
    let owner = resource_type.name().to_owned();
    let Some(attribute) = key.serve(&mut resource_type.scim) else {
        return;
    };
    let usual = if key.attribute_key.name == "members" {
        vec!["User".to_owned(), "Group".to_owned()]
    } else {
        vec![owner.clone()]
    };
    let targets: Vec<String> = line.take_list("refers_to").unwrap_or(usual);
    attribute.mutability = line::mutability(&mut line);
    attribute.description = line.take("description");
    if line
        .take("multi_valued")
        .is_some_and(|is_many: bool| is_many != attribute.multi_valued)
    {
        line.note(
            "multi_valued",
            format_args!(
                "SCIM fixes how many values {} has. Remove `multi_valued`.",
                attribute.name
            ),
        );
    }
    describe_link(attribute, &targets, &targets);
    let (by, match_by) = (
        optional(&mut line, "by"),
        line.take_list("match_by").unwrap_or_default(),
    );
    let placeholder = optional::<String>(&mut line, "placeholder").map(String::into_bytes);
    let (is_multi_valued, mutability) = (attribute.multi_valued, attribute.mutability);
    if let Some(attribute) = line.require("ldap", "\"member\"") {
        resource_type.references.push(Arc::new(Reference {
            owner,
            path: text.to_owned(),
            attribute_key: key.attribute_key.clone(),
            attribute,
            targets,
            is_multi_valued,
            mutability,
            by,
            placeholder,
            match_by,
        }));
    }
}

pub fn back_reference(
    resource_type: &ResourceMapping,
    key: Key,
    text: &str,
    mut line: Section<'_>,
) -> Option<PendingBackReference> {
    let (attribute, of) = (optional(&mut line, "ldap"), line.take("inverse_of"));
    Some(PendingBackReference {
        owner: resource_type.name().to_owned(),
        text: text.to_owned(),
        key,
        attribute,
        of: of.unwrap_or_else(|| "Group.members".to_owned()),
    })
}

pub fn attach_inverse(mapping: &mut Mapping, pending: PendingBackReference, report: &Report<'_>) {
    let PendingBackReference {
        owner,
        text,
        key,
        attribute,
        of,
    } = pending;
    let reference = of.split_once('.').and_then(|(name, reference)| {
        mapping
            .named(name)?
            .references
            .iter()
            .find(|own| own.attribute_key.name.eq_ignore_ascii_case(reference))
            .cloned()
    });
    let Some(reference) = reference else {
        let message = format!(
            "{text} is the inverse of {of}, which is not mapped as a reference. Map that, or drop \
             this line with {text} = false"
        );
        return report.note(&[owner, "attributes".to_owned(), text], message);
    };
    let Some(resource_type) = mapping
        .types
        .iter_mut()
        .find(|resource_type| resource_type.name() == owner)
    else {
        return;
    };
    if let Some(list) = key.serve(&mut resource_type.scim) {
        describe_link(
            list,
            std::slice::from_ref(&reference.owner),
            &["direct".to_owned()],
        );
        list.mutability = Mutability::ReadOnly;
        list.sub_attributes
            .iter_mut()
            .for_each(|sub| sub.mutability = Mutability::ReadOnly);
    }
    resource_type.back_references.push(BackReference {
        attribute_key: key.attribute_key,
        attribute,
        reference,
    });
}

pub fn active(mut line: Section<'_>) -> Option<Active> {
    const FORMS: [&str; 3] = ["disabled_bit", "disabled_value", "disabled_since"];
    if FORMS.iter().filter(|form| line.has(form)).count() != 1 {
        let example = "active = { ldap = \"nsAccountLock\", disabled_value = \"true\" }";
        line.note(
            "ldap",
            format_args!(
                "`active` needs one of {} to say what disabled looks like, as in {example}",
                FORMS.join(", ")
            ),
        );
    }
    let (initial, enabled) = (
        line.take("initial").unwrap_or(0),
        line.take("enabled_value"),
    );
    let bits = line
        .take::<std::num::NonZeroU32>("disabled_bit")
        .map(|bits| Flag::Bits {
            disabled: bits.get(),
            initial,
        });
    let value = line
        .take("disabled_value")
        .map(|disabled| Flag::Value { disabled, enabled });
    let since = line.take::<String>("disabled_since");
    // The mapping has no clock, so the time has to be one that had passed when this was written.
    if since
        .as_ref()
        .is_some_and(|since| time::parse(since).is_none() || since.as_str() >= "2025")
    {
        line.note(
            "disabled_since",
            "`disabled_since` must be a time long past, such as \"19700101000001Z\".",
        );
    }
    let mut others = line.section("also_disabled");
    let locks = others
        .rest()
        .into_iter()
        .filter_map(|(name, value)| {
            Some((
                others.convert(&name, name.as_str().into())?,
                others.convert(&name, value)?,
            ))
        })
        .collect();
    Some(Active {
        attribute: line.require("ldap", "\"nsAccountLock\"")?,
        flag: bits.or(value).or(since.map(Flag::EndTime))?,
        locks,
    })
}

pub fn password(
    resource_type: &mut ResourceMapping,
    mut line: Section<'_>,
) -> Option<PasswordMethod> {
    attribute::serve(&mut resource_type.scim.attributes, "password")?.mutability =
        Mutability::WriteOnly;
    match line.require::<AttributeName>("ldap", "\"userPassword\"")? {
        name if name.is("userPassword") => Some(PasswordMethod::Operation),
        name if name.is("unicodePwd") => Some(PasswordMethod::UnicodePwd),
        name => {
            line.note(
                "ldap",
                format_args!(
                    "A password would lie in {name} as clear text. Use \"userPassword\", or \"unicodePwd\" \
             on Active Directory."
                ),
            );
            None
        }
    }
}

fn describe_link(reference: &mut Attribute, targets: &[String], types: &[String]) {
    for sub in reference
        .sub_attributes
        .iter_mut()
        .filter(|sub| sub.name != "displayName")
    {
        sub.mapped = true;
        match sub.name.as_str() {
            "$ref" => sub.reference_types = targets.to_vec(),
            "type" => sub.canonical_values = types.to_vec(),
            _ => {}
        }
    }
}
