//! The documents of /ServiceProviderConfig, /ResourceTypes and /Schemas (RFC 7643 5 to 7).

use serde_json::{Value, json};

use super::{Attribute, Kind, Mutability, Query, ResourceType, bulk, normalize, standard};

const CORE: &str = "urn:ietf:params:scim:schemas:core:2.0";

/// How long a cursor stays valid.
pub const CURSOR_TIMEOUT_SECONDS: i64 = 3600;

pub fn service_provider_config<'t>(
    mut types: impl Iterator<Item = &'t ResourceType>,
    bulk: bulk::Limits,
    base_url: &str,
) -> Value {
    let changes_passwords = types.any(|resource_type| {
        resource_type
            .resolve("password")
            .is_some_and(|path| path.attribute.mapped)
    });

    json!({
        "schemas": [format!("{CORE}:ServiceProviderConfig")],
        "patch": { "supported": true },
        "bulk": { "supported": true, "maxOperations": bulk.operations, "maxPayloadSize": bulk.bytes },
        "filter": { "supported": true, "maxResults": Query::MAX_COUNT },
        "changePassword": { "supported": changes_passwords },
        "sort": { "supported": true },
        "etag": { "supported": true },
        "pagination": {
            "cursor": true,
            "index": true,
            "defaultPaginationMethod": "index",
            "defaultPageSize": Query::DEFAULT_COUNT,
            "maxPageSize": Query::MAX_COUNT,
            "cursorTimeout": CURSOR_TIMEOUT_SECONDS,
        },
        "authenticationSchemes": [{
            "type": "oauthbearertoken",
            "name": "Bearer token",
            "description": "A token in the Authorization header",
            "specUri": "https://www.rfc-editor.org/info/rfc6750",
            "primary": true,
        }, {
            "type": "oauth2",
            "name": "OAuth 2.0 client credentials",
            "description": "A short-lived token from /oauth/token, for the client's name and token",
            "specUri": "https://www.rfc-editor.org/info/rfc6749",
        }, {
            "type": "httpbasic",
            "name": "HTTP Basic",
            "description": "The client's name as the user, and its token as the password",
            "specUri": "https://www.rfc-editor.org/info/rfc7617",
        }],
        "meta": { "resourceType": "ServiceProviderConfig", "location": format!("{base_url}/ServiceProviderConfig") },
    })
}

pub fn resource_type(resource_type: &ResourceType, base_url: &str) -> Value {
    let name = &resource_type.name;
    let extensions: Vec<Value> = resource_type
        .extensions()
        .filter(|extension| extension.mapped)
        .map(|extension| {
            let required = extension
                .sub_attributes
                .iter()
                .any(|attribute| attribute.mapped && attribute.required);
            json!({ "schema": extension.name, "required": required })
        })
        .collect();

    without_empty(json!({
        "schemas": [format!("{CORE}:ResourceType")],
        "id": name,
        "name": name,
        "description": resource_type.description,
        "endpoint": format!("/{}", resource_type.endpoint),
        "schema": resource_type.schema,
        "schemaExtensions": extensions,
        "meta": { "resourceType": "ResourceType", "location": format!("{base_url}/ResourceTypes/{name}") },
    }))
}

/// The type's own schema and those of its extensions, each with exactly what is mapped.
pub fn schemas(resource_type: &ResourceType, base_url: &str) -> Vec<Value> {
    let schema = |id: &str, name: &str, attributes: Vec<Value>| {
        json!({
            "schemas": [format!("{CORE}:Schema")],
            "id": id,
            "name": name,
            "attributes": attributes,
            "meta": { "resourceType": "Schema", "location": format!("{base_url}/Schemas/{id}") },
        })
    };

    let own_attributes = resource_type
        .attributes
        .iter()
        .filter(|attribute| !attribute.is_extension() && !standard::is_common(attribute));
    let mut schemas = vec![schema(
        &resource_type.schema,
        &resource_type.name,
        definitions(own_attributes),
    )];

    let extensions = resource_type.extensions();
    for extension in extensions.filter(|extension| extension.mapped) {
        let name = extension.description.as_deref().unwrap_or("EnterpriseUser");
        schemas.push(schema(
            &extension.name,
            name,
            definitions(extension.sub_attributes.iter()),
        ));
    }
    schemas
}

fn definitions<'a>(attributes: impl Iterator<Item = &'a Attribute>) -> Vec<Value> {
    attributes
        .filter(|attribute| attribute.mapped)
        .map(definition)
        .collect()
}

fn definition(attribute: &Attribute) -> Value {
    let reference_types = match attribute.kind {
        Kind::Reference if attribute.reference_types.is_empty() => json!(["external"]),
        _ => json!(attribute.reference_types),
    };

    without_empty(json!({
        "name": attribute.name,
        "type": attribute.kind,
        "description": attribute.description,
        "multiValued": attribute.multi_valued,
        "required": attribute.required,
        "caseExact": attribute.case_exact,
        "mutability": attribute.mutability,
        "returned": if attribute.mutability == Mutability::WriteOnly { "never" } else { "default" },
        "uniqueness": if attribute.unique { "server" } else { "none" },
        "canonicalValues": attribute.canonical_values,
        "referenceTypes": reference_types,
        "subAttributes": definitions(attribute.sub_attributes.iter()),
    }))
}

fn without_empty(mut document: Value) -> Value {
    if let Some(members) = document.as_object_mut() {
        members.retain(|_, value| !normalize::is_blank(value));
    }
    document
}
