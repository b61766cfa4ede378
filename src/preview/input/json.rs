//! Reads SCIM JSON: resources one by one, in arrays, in a ListResponse or in a BulkRequest.

use serde_json::Value;

use super::item::Item;
use crate::mapping::Mapping;
use crate::scim::{Resource, elements, member};

/// The members of an object that may hold resources.
const LIST_NAMES: [&str; 4] = ["Resources", "Operations", "Users", "Groups"];

pub fn read(text: &str, mapping: &Mapping) -> Result<Vec<Item>, String> {
    let mut items = Vec::new();
    for document in serde_json::Deserializer::from_str(text).into_iter::<Value>() {
        let document = document.map_err(|error| format!("The file is not valid JSON: {error}."))?;
        collect(&document, mapping, &mut items)?;
    }
    Ok(items)
}

fn collect(value: &Value, mapping: &Mapping, items: &mut Vec<Item>) -> Result<(), String> {
    let row = items.len() + 1;
    let object = match value {
        Value::Array(values) => {
            return values
                .iter()
                .try_for_each(|value| collect(value, mapping, items));
        }
        Value::Object(object) => object,
        _ => return Err(format!("Resource {row} of the file is not a JSON object.")),
    };

    if let Some(method) = text_of(object, "method") {
        let data = member(object, "data").and_then(Value::as_object);
        let Some(data) = data.filter(|_| method.eq_ignore_ascii_case("POST")) else {
            return Err(format!(
                "Operation {row} of the file is not a POST with data."
            ));
        };
        let mut item = item(data, row, mapping);
        let bulk_id = text_of(object, "bulkId");
        item.aliases
            .extend(bulk_id.map(|id| format!("bulkId:{id}")));
        items.push(item);
        return Ok(());
    }

    // A user has `groups` too.
    let lists = LIST_NAMES.map(|name| member(object, name));
    if name_of(object).is_some() || lists.iter().all(Option::is_none) {
        items.push(item(object, row, mapping));
        return Ok(());
    }
    lists
        .into_iter()
        .flatten()
        .try_for_each(|list| collect(list, mapping, items))
}

fn item(object: &Resource, row: usize, mapping: &Mapping) -> Item {
    let schemas = elements(member(object, "schemas"));
    let by_schema = mapping.resource_types().find(|resource_type| {
        let mut urns = schemas.iter().filter_map(Value::as_str);
        urns.any(|urn| resource_type.is_core_schema(urn))
    });
    let type_name = match by_schema {
        Some(resource_type) => &resource_type.name,
        None if member(object, "members").is_some() => "Group",
        None => "User",
    };

    let aliases = ["id", "externalId"].map(|name| text_of(object, name));
    Item {
        type_name: type_name.to_owned(),
        row,
        name: name_of(object).unwrap_or_default().to_owned(),
        aliases: aliases.into_iter().flatten().map(str::to_owned).collect(),
        body: Ok(object.clone().into()),
    }
}

fn name_of(object: &Resource) -> Option<&str> {
    text_of(object, "userName").or(text_of(object, "displayName"))
}

fn text_of<'o>(object: &'o Resource, name: &str) -> Option<&'o str> {
    member(object, name)?.as_str()
}
