//! Reads the lines for `active` and `password`.

use std::num::NonZeroU32;

use super::schema;
use super::setting::optional;
use crate::diagnostics::Section;
use crate::ldap::profile::PasswordMethod;
use crate::ldap::{AttributeName, time};
use crate::mapping::{Active, DisableFlag, ResourceMapping, ValidityLimit};
use crate::scim::Mutability;

/// The settings that say what a disabled account looks like. A line has exactly one.
const FLAG_SETTINGS: [&str; 3] = ["disabled_bit", "disabled_value", "disabled_since"];
/// The mapping has no clock, so `disabled_since` has to lie before a year that has passed.
const PAST_YEAR: &str = "2025";

pub fn read_active(mut line: Section<'_>) -> Option<Active> {
    let flag = read_flag(&mut line);
    let locks = read_locks(line.section("also_disabled"));

    let mut limits = Vec::new();
    for (key, is_end) in [("valid_from", false), ("valid_until", true)] {
        if let Some(attribute) = optional(&mut line, key) {
            limits.push(ValidityLimit { attribute, is_end });
        }
    }

    Some(Active {
        limits,
        expires_shadow: line.take("expire_shadow").unwrap_or(false),
        attribute: line.require("ldap", "\"nsAccountLock\"")?,
        flag: flag?,
        locks,
    })
}

pub fn read_password(
    resource_type: &mut ResourceMapping,
    mut line: Section<'_>,
) -> Option<PasswordMethod> {
    let definition = schema::serve_among(&mut resource_type.scim.attributes, "password")?;
    definition.mutability = Mutability::WriteOnly;

    let attribute: AttributeName = line.require("ldap", "\"userPassword\"")?;
    if attribute.is("userPassword") {
        return Some(PasswordMethod::Operation);
    }
    if attribute.is("unicodePwd") {
        return Some(PasswordMethod::UnicodePwd);
    }

    line.note(
        "ldap",
        format_args!(
            "A password would lie in {attribute} as clear text. Use \"userPassword\", or \
             \"unicodePwd\" on Active Directory."
        ),
    );
    None
}

fn read_flag(line: &mut Section<'_>) -> Option<DisableFlag> {
    if FLAG_SETTINGS.iter().filter(|key| line.has(key)).count() != 1 {
        let example = "active = { ldap = \"nsAccountLock\", disabled_value = \"true\" }";
        line.note(
            "ldap",
            format_args!(
                "`active` needs one of {} to say what disabled looks like, as in {example}",
                FLAG_SETTINGS.join(", ")
            ),
        );
    }

    let initial = line.take("initial").unwrap_or(0);
    let enabled = line.take("enabled_value");
    let bits = line.take::<NonZeroU32>("disabled_bit");
    let value = line.take::<String>("disabled_value");
    let since = line.take::<String>("disabled_since");
    if let Some(since) = &since
        && (time::parse(since).is_none() || since.as_str() >= PAST_YEAR)
    {
        line.note(
            "disabled_since",
            "`disabled_since` must be a time long past, such as \"19700101000001Z\".",
        );
    }

    if let Some(bits) = bits {
        let disabled = bits.get();
        return Some(DisableFlag::Bits { disabled, initial });
    }
    if let Some(disabled) = value {
        return Some(DisableFlag::Value { disabled, enabled });
    }
    since.map(DisableFlag::EndTime)
}

fn read_locks(mut table: Section<'_>) -> Vec<(AttributeName, String)> {
    let mut locks = Vec::new();
    for (name, value) in table.rest() {
        if let Some(attribute) = table.convert(&name, name.as_str().into())
            && let Some(value) = table.convert(&name, value)
        {
            locks.push((attribute, value));
        }
    }
    locks
}
