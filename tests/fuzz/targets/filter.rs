//! A filter, and on a second line perhaps a user. What is pushed down finds every match, and only
//! matches if it claims to be exact.

use scim2ldap::ldap::{Entry, Schema};
use scim2ldap::mapping::{FilterTranslator, ResourceMapping};
use scim2ldap::scim::filter::{Expression, Filter, Unbound};

use super::{matching, sample};

pub fn check(input: &[u8]) {
    let Some((resource_type, rest)) = sample::choose(input) else {
        return;
    };

    let text = String::from_utf8_lossy(rest);
    let (text, user) = text.split_once('\n').unwrap_or((&text, ""));
    let Ok(expression) = Expression::parse(text).inspect_err(sample::assert_refusal) else {
        return;
    };
    let user = serde_json::from_str(user).unwrap_or_else(|_| sample::user());
    let Ok(entry) = sample::create(resource_type, &user).inspect_err(sample::assert_refusal) else {
        return;
    };

    for unbound in [Unbound::Refused, Unbound::Absent] {
        match expression.bind(&resource_type.scim, unbound) {
            Ok(filter) => {
                compare(resource_type, &filter, &entry);
                compare(resource_type, &Filter::Not(filter.into()), &entry);
            }
            Err(error) => sample::assert_refusal(&error),
        }
    }
}

fn compare(resource_type: &ResourceMapping, filter: &Filter<'_>, entry: &Entry) {
    let translator = FilterTranslator {
        resource_type,
        schema: &Schema::default(),
        profile: &scim2ldap::ldap::profile::GENERIC,
        now: sample::NOW,
        references: &Vec::new(),
    };
    let pushed = translator.translate(filter);
    let is_found = matching::matches(&matching::encode(&pushed.filter), entry);

    if filter.matches(&sample::render(resource_type, entry)) {
        assert!(is_found, "{} misses a match", pushed.filter);
    } else {
        assert!(
            !is_found || !pushed.is_exact,
            "{} is not exact",
            pushed.filter
        );
    }
}
