//! `meta.version` (RFC 7644 3.14), as a hash of the content. The directory's own stamps differ
//! between replicas, and miss a change of `groups`.

use twox_hash::XxHash3_64;

use super::{Json, Object};

/// The version of a resource. `revision` covers what the content does not show, such as a new
/// password.
pub fn of(resource: &Object<'_>, revision: Option<&str>) -> String {
    let mut content = Vec::with_capacity(1024);
    write_object(resource, &mut content);
    content.extend(revision.unwrap_or_default().bytes());
    format!("W/\"{:016x}\"", XxHash3_64::oneshot(&content))
}

/// Compares the value of `If-Match` or `If-None-Match` weakly.
pub fn is_named_in(header: &str, version: &str) -> bool {
    let opaque_part = |tag: &str| {
        tag.trim()
            .trim_start_matches("W/")
            .trim_matches('"')
            .to_owned()
    };
    header
        .split(',')
        .any(|tag| tag.trim() == "*" || opaque_part(tag) == opaque_part(version))
}

fn write_object(object: &Object<'_>, content: &mut Vec<u8>) {
    for (name, value) in &object.0 {
        if matches!(*name, "$ref" | "schemas") {
            continue;
        }
        content.extend_from_slice(name.as_bytes());
        write_value(value, content);
    }
    content.push(b'}');
}

fn write_value(value: &Json<'_>, content: &mut Vec<u8>) {
    match value {
        Json::Object(object) => write_object(object, content),
        // Servers return the values of an attribute in any order, and a sum ignores the order.
        Json::List(items) => {
            let start = content.len();
            let mut sum = 0_u64;
            for item in items {
                write_value(item, content);
                let item_content = content.get(start..).unwrap_or_default();
                sum = sum.wrapping_add(XxHash3_64::oneshot(item_content));
                content.truncate(start);
            }
            content.extend(sum.to_le_bytes());
        }
        Json::Text(text) => {
            content.extend((text.len() as u64).to_le_bytes());
            content.extend_from_slice(text.as_bytes());
        }
        Json::Bool(flag) => content.push(u8::from(*flag)),
        Json::Number(number) => content.extend(format!("{number},").bytes()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn version(lists: [&[&str]; 2]) -> String {
        let lists =
            lists.map(|texts| Json::List(texts.iter().map(|text| Json::from(*text)).collect()));
        of(
            &Object(["one", "other"].into_iter().zip(lists).collect()),
            None,
        )
    }

    #[test]
    fn the_order_of_a_list_does_not_count_and_all_else_does() {
        let first = version([&["a", "b"], &["c"]]);
        assert_eq!(version([&["b", "a"], &["c"]]), first);
        for other in [
            [&["a"][..], &["b", "c"]],
            [&["ab"], &["c"]],
            [&["a", "b", "b"], &["c"]],
            [&["c"], &["a", "b"]],
        ] {
            assert_ne!(version(other), first, "{other:?}");
        }
    }
}
