//! Cuts a long list into pages, so that the browser never holds more than one.

use serde::Serialize;
use serde_json::{Value, json};

use super::query::Parameters;

const PAGE_SIZE: usize = 50;

/// The page at the parameter `offset`, of the rows that hold the parameter `search` in any text.
pub fn of<T: Serialize>(rows: impl IntoIterator<Item = T>, parameters: &Parameters) -> Value {
    let search = parameters.get("search").map(str::to_lowercase);
    let offset = parameters.get("offset").and_then(|text| text.parse().ok());
    let offset: usize = offset.unwrap_or_default();

    let mut shown = Vec::new();
    let mut total = 0;
    for row in rows {
        if let Some(search) = &search
            && !contains_text(&json!(row), search)
        {
            continue;
        }
        if total >= offset && shown.len() < PAGE_SIZE {
            shown.push(row);
        }
        total += 1;
    }
    json!({ "rows": shown, "total": total, "offset": offset, "page_size": PAGE_SIZE })
}

/// Whether any string within `value` holds the lowercase text `wanted`, in any letter case.
pub fn contains_text(value: &Value, wanted: &str) -> bool {
    match value {
        Value::String(text) => text.to_lowercase().contains(wanted),
        Value::Array(elements) => elements
            .iter()
            .any(|element| contains_text(element, wanted)),
        Value::Object(members) => members.values().any(|member| contains_text(member, wanted)),
        _ => false,
    }
}
