//! Reads a line's `default`.

use super::key::Key;
use super::setting::parsed;
use crate::diagnostics::Section;
use crate::mapping::ValueMapping;
use crate::mapping::defaults::DefaultValue;
use crate::mapping::template::Template;
use crate::scim::normalize;

pub fn read(
    key: &Key,
    value_mapping: &ValueMapping,
    line: &mut Section<'_>,
) -> Option<DefaultValue> {
    let template = parsed(line, "default", Template::text)?;
    let kind = value_mapping.kind;

    if value_mapping.is_required || value_mapping.uniqueness.is_some() {
        line.note(
            "default",
            "A default is not stored, so its line cannot be `required` or `unique`.",
        );
    }
    let text = template.text.as_str();
    if Template::is_constant(text) && normalize::scalar(kind, &text.into()).is_none() {
        let expected = normalize::describe(kind);
        line.note("default", format_args!("`default` must be {expected}."));
    }

    Some(DefaultValue {
        path: value_mapping.path.clone(),
        attribute_key: key.attribute_key.clone(),
        element_type: key.element_type.clone(),
        sub_attribute: key.sub_attribute.clone(),
        kind,
        variables: template.variables(),
        template,
    })
}
