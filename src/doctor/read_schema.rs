//! Reads a server's schema with its object classes, which the gateway itself does without.

use super::needs;
use crate::directory::{Error, Searcher};
use crate::ldap::profile::SchemaSource;
use crate::ldap::schema::{ObjectClass, partition};
use crate::ldap::{AttributeName, Dn, Filter, Schema, Search};
use crate::mapping::Mapping;

const SUBSCHEMA: AttributeName = AttributeName::known("subschemaSubentry");
const ATTRIBUTE_TYPES: AttributeName = AttributeName::known("attributeTypes");
const OBJECT_CLASSES: AttributeName = AttributeName::known("objectClasses");
const SCHEMA_PARTITION: AttributeName = AttributeName::known("schemaNamingContext");

/// Classes that are read besides the mapping's, for grants and as suggestions for a misspelt name.
const USUAL_CLASSES: [&str; 5] = ["user", "group", "computer", "contact", "organizationalUnit"];
const MAX_CLASS_DEPTH: usize = 16;

/// The schema is empty if the account may not read it.
pub async fn read_schema(searcher: &mut Searcher<'_>, mapping: &Mapping) -> Result<Schema, Error> {
    let source = searcher.server().await?.profile.schema_source;
    let pointer = match source {
        SchemaSource::Subschema => [SUBSCHEMA],
        SchemaSource::SchemaPartition => [SCHEMA_PARTITION],
    };
    let root_dse = searcher
        .entry(&Dn::default(), Filter::Always, &pointer)
        .await?
        .unwrap_or_default();
    let Some(Ok(location)) = root_dse.text(&pointer[0]).map(str::parse::<Dn>) else {
        return Ok(Schema::default());
    };

    match source {
        SchemaSource::Subschema => read_subschema(searcher, &location).await,
        SchemaSource::SchemaPartition => read_partition(searcher, &location, mapping).await,
    }
}

async fn read_subschema(searcher: &mut Searcher<'_>, dn: &Dn) -> Result<Schema, Error> {
    let filter = Filter::equal(&AttributeName::OBJECT_CLASS, "subschema");
    let subschema = searcher
        .entry(dn, filter, &[ATTRIBUTE_TYPES, OBJECT_CLASSES])
        .await?
        .unwrap_or_default();

    let mut schema = Schema::parse(subschema.texts(&ATTRIBUTE_TYPES));
    for definition in subschema.texts(&OBJECT_CLASSES) {
        schema.add_object_class(ObjectClass::parse(definition));
    }
    Ok(schema)
}

/// The partition holds thousands of definitions, so this reads only those that the mapping uses.
async fn read_partition(
    searcher: &mut Searcher<'_>,
    base: &Dn,
    mapping: &Mapping,
) -> Result<Schema, Error> {
    let mut schema = Schema::default();

    let mapped = mapping.types.iter().flat_map(needs::read);
    let mut attributes: Vec<String> = mapped.map(|name| name.to_string()).collect();
    let server = searcher.server().await?;
    for resource_type in &mapping.types {
        let searched = needs::searched_for_adoption(resource_type, &server);
        attributes.extend(searched.iter().map(AttributeName::to_string));
    }
    attributes.push(AttributeName::OBJECT_CLASS.to_string());
    // A rename writes `name`.
    attributes.push("name".to_owned());
    attributes.extend(needs::MEMBER_ATTRIBUTES.map(str::to_owned));
    let properties = partition::attribute_type_properties();
    let filter = definitions("attributeSchema", &attributes);
    let search = Search::subtree(base, filter, &properties);
    for entry in searcher.search(&search).await? {
        schema.add_attribute_type(partition::attribute_type(&entry));
    }

    let mut pending = Vec::from(USUAL_CLASSES.map(str::to_owned));
    for resource_type in &mapping.types {
        pending.extend(needs::possible_classes(resource_type));
    }
    let properties = partition::object_class_properties();
    for _ in 0..MAX_CLASS_DEPTH {
        let search = Search::subtree(base, definitions("classSchema", &pending), &properties);
        pending.clear();
        for entry in searcher.search(&search).await? {
            let class = partition::object_class(&entry);
            pending.extend_from_slice(&class.includes);
            schema.add_object_class(class);
        }
        pending.retain(|name| schema.object_class(name).is_none());
    }
    Ok(schema)
}

/// Finds the partition's entries of one class that define any of these names.
fn definitions(class: &str, names: &[String]) -> Filter {
    let by_name = names
        .iter()
        .map(|name| Filter::equal(&partition::NAME, name));
    Filter::equal(&AttributeName::OBJECT_CLASS, class).and(Filter::any(by_name))
}
