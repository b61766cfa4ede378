//! Keeps the SCIM schema that clients discover true to the mapping's lines.

use crate::mapping::{Field, ResourceMapping, Roles};
use crate::scim::{Attribute, AttributeKey, Kind, Mutability, ResourceType, standard};

/// Finds an attribute in the schema, and marks it and its extension as mapped.
pub fn serve<'s>(scim: &'s mut ResourceType, key: &AttributeKey) -> Option<&'s mut Attribute> {
    let mut siblings = &mut scim.attributes;
    if let Some(urn) = &key.extension {
        siblings = &mut serve_among(siblings, urn)?.sub_attributes;
    }
    serve_among(siblings, &key.name)
}

/// Finds an attribute among its siblings, and marks it as mapped.
pub fn serve_among<'a>(siblings: &'a mut [Attribute], name: &str) -> Option<&'a mut Attribute> {
    let attribute = siblings.iter_mut().find(|attribute| attribute.is(name))?;
    attribute.mapped = true;
    Some(attribute)
}

/// Settles what no single line decides, once all lines are read.
pub fn finish(resource_type: &mut ResourceMapping) {
    let scim = &mut resource_type.scim;
    let has_marks = resource_type.marks.0.is_some();
    for field in &mut resource_type.fields {
        if field.has_primary() {
            choose_primary_type(field);
            describe_list(scim, field, has_marks);
        }
        if resource_type.has_single_role && field.attribute_key == Roles::attribute_key() {
            make_only_role_primary(scim, field);
        }
    }

    if let Some(roles) = &resource_type.roles {
        describe_roles(scim, roles);
    }
    if resource_type.is_read_only {
        make_read_only(&mut scim.attributes);
    }
}

/// Makes the first type primary unless a line names one, and moves the primary type to the front.
fn choose_primary_type(field: &mut Field) {
    let mappings = &mut field.element_mappings;
    if !mappings.iter().any(|mapping| mapping.is_primary) {
        let mut candidates = mappings.iter_mut();
        if let Some(first) = candidates.find(|mapping| mapping.element_type.is_some()) {
            first.is_primary = true;
        }
    }
    // An overriding line comes last in the table, and the primary elements should come first.
    mappings.sort_by_key(|mapping| !mapping.is_primary);
}

/// Entra ID writes a single role at `roles[primary eq "True"].value`.
fn make_only_role_primary(scim: &mut ResourceType, field: &mut Field) {
    if let Some(first) = field.element_mappings.first_mut() {
        first.is_primary = true;
    }
    if let Some(list) = serve(scim, &field.attribute_key) {
        serve_among(&mut list.sub_attributes, "primary");
    }
}

fn describe_list(scim: &mut ResourceType, field: &Field, has_marks: bool) {
    let Some(list) = serve(scim, &field.attribute_key) else {
        return;
    };
    let types: Vec<String> = field
        .element_mappings
        .iter()
        .filter_map(|mapping| mapping.element_type.clone())
        .collect();
    if types.is_empty() {
        return;
    }

    if let Some(element_type) = serve_among(&mut list.sub_attributes, "type") {
        element_type.canonical_values = types;
    }
    // Only a mark can record which element the client chose as primary.
    if let Some(primary) = serve_among(&mut list.sub_attributes, "primary")
        && !has_marks
    {
        primary.mutability = Mutability::ReadOnly;
    }
}

fn describe_roles(scim: &mut ResourceType, roles: &Roles) {
    let attributes = &mut scim.attributes;
    if !attributes.iter().any(|attribute| attribute.is(Roles::NAME)) {
        attributes.push(standard::typed_list(Roles::NAME, Kind::String));
    }
    let Some(list) = serve_among(attributes, Roles::NAME) else {
        return;
    };

    serve_among(&mut list.sub_attributes, "primary");
    if let Some(value) = serve_among(&mut list.sub_attributes, "value") {
        value.canonical_values = roles.groups.iter().map(|(role, _)| role.clone()).collect();
    }
}

fn make_read_only(attributes: &mut [Attribute]) {
    for attribute in attributes {
        attribute.mutability = Mutability::ReadOnly;
        attribute.required = false;
        make_read_only(&mut attribute.sub_attributes);
    }
}
