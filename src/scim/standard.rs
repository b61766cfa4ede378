//! The attributes that RFC 7643 defines. A mapping marks the ones that it serves.

pub use super::schema::ENTERPRISE_USER;
use super::{Attribute, Kind, Mutability, ResourceType};

/// The standard type of that name, or a type with only the attributes that every resource has.
pub fn resource_type(name: &str) -> ResourceType {
    let (schema, own_attributes) = match name {
        "User" => ("urn:ietf:params:scim:schemas:core:2.0:User".into(), user()),
        "Group" => (
            "urn:ietf:params:scim:schemas:core:2.0:Group".into(),
            group(),
        ),
        _ => (format!("urn:scim2ldap:schemas:2.0:{name}"), Vec::new()),
    };

    ResourceType {
        name: name.to_owned(),
        endpoint: format!("{name}s"),
        schema,
        description: name.to_owned(),
        attributes: common().into_iter().chain(own_attributes).collect(),
    }
}

/// A complex attribute whose values name other resources.
pub fn reference(name: &str, multi_valued: bool) -> Attribute {
    let mut subs = vec![text("value"), Attribute::new("$ref", Kind::Reference)];
    if multi_valued {
        subs.extend([read_only(text("display")), text("type")]);
    } else {
        subs.push(read_only(text("displayName")));
    }
    Attribute {
        multi_valued,
        ..complex(name, subs)
    }
}

/// Whether the attribute belongs to every resource and to no schema (RFC 7643 3.1).
pub fn is_common(attribute: &Attribute) -> bool {
    ["id", "meta", "schemas"].contains(&attribute.name.as_str())
}

/// A multi-valued attribute with the default sub-attributes (RFC 7643 2.4).
pub fn typed_list(name: &str, value: Kind) -> Attribute {
    let subs = vec![
        Attribute::new("value", value),
        text("display"),
        text("type"),
        Attribute::new("primary", Kind::Boolean),
    ];
    multi_valued(complex(name, subs))
}

pub fn complex(name: &str, sub_attributes: Vec<Attribute>) -> Attribute {
    Attribute {
        sub_attributes,
        ..Attribute::new(name, Kind::Complex)
    }
}

/// The standard type with every attribute served.
#[cfg(test)]
pub fn fully_mapped(name: &str) -> ResourceType {
    fn serve(attributes: &mut [Attribute]) {
        for attribute in attributes {
            attribute.mapped = true;
            serve(&mut attribute.sub_attributes);
        }
    }

    let mut resource_type = resource_type(name);
    serve(&mut resource_type.attributes);
    resource_type
}

fn common() -> Vec<Attribute> {
    let served = |attribute: Attribute| Attribute {
        mapped: true,
        ..read_only(attribute)
    };
    let meta = [
        text("resourceType"),
        Attribute::new("created", Kind::DateTime),
        Attribute::new("lastModified", Kind::DateTime),
        Attribute::new("location", Kind::Reference),
        case_exact(text("version")),
    ];

    vec![
        served(multi_valued(text("schemas"))),
        served(text("id")),
        case_exact(text("externalId")),
        served(complex("meta", meta.map(served).into())),
    ]
}

fn user() -> Vec<Attribute> {
    let name = "formatted familyName givenName middleName honorificPrefix honorificSuffix";
    let mut address = texts("formatted streetAddress locality region postalCode country type");
    address.push(Attribute::new("primary", Kind::Boolean));
    let mut enterprise = texts("employeeNumber costCenter organization division department");
    enterprise.push(reference("manager", false));

    let mut attributes = vec![required(text("userName")), complex("name", texts(name))];
    attributes.extend(texts(
        "displayName nickName title userType preferredLanguage locale timezone",
    ));
    attributes.extend([
        Attribute::new("profileUrl", Kind::Reference),
        Attribute::new("active", Kind::Boolean),
        Attribute {
            mutability: Mutability::WriteOnly,
            ..case_exact(text("password"))
        },
        typed_list("emails", Kind::String),
        typed_list("phoneNumbers", Kind::String),
        typed_list("ims", Kind::String),
        typed_list("photos", Kind::Reference),
        multi_valued(complex("addresses", address)),
        read_only(reference("groups", true)),
        typed_list("entitlements", Kind::String),
        typed_list("roles", Kind::String),
        typed_list("x509Certificates", Kind::Binary),
        complex(ENTERPRISE_USER, enterprise),
    ]);
    attributes
}

fn group() -> Vec<Attribute> {
    vec![required(text("displayName")), reference("members", true)]
}

fn text(name: &str) -> Attribute {
    Attribute::new(name, Kind::String)
}

fn texts(names: &str) -> Vec<Attribute> {
    names.split(' ').map(text).collect()
}

fn multi_valued(mut attribute: Attribute) -> Attribute {
    attribute.multi_valued = true;
    attribute
}

fn case_exact(mut attribute: Attribute) -> Attribute {
    attribute.case_exact = true;
    attribute
}

fn required(mut attribute: Attribute) -> Attribute {
    attribute.required = true;
    attribute
}

fn read_only(mut attribute: Attribute) -> Attribute {
    attribute.mutability = Mutability::ReadOnly;
    attribute
}
