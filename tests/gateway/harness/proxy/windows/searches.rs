//! MaxPageSize and MaxValRange, at their defaults.

use std::io;

use crate::harness::proxy::ber::{Element, SEQUENCE, SET};
use crate::harness::proxy::message::{Message, SEARCH_ENTRY};
use crate::harness::proxy::upstream::Upstream;

const MAX_PAGE_SIZE: u32 = 1000;
const MAX_VALUE_RANGE: usize = 1500;
const SIZE_LIMIT_EXCEEDED: u32 = 4;

pub fn exchange(upstream: &mut Upstream, request: &Message) -> io::Result<Vec<Message>> {
    let mut request = request.clone();
    request.limit_page_size(MAX_PAGE_SIZE);
    let mut replies = upstream.exchange(&request)?;

    let mut entries = (0..replies.len()).filter(|&index| replies[index].body.tag == SEARCH_ENTRY);
    if let Some(first_too_many) = entries.nth(MAX_PAGE_SIZE as usize) {
        replies.truncate(first_too_many);
        replies.push(request.answer(SIZE_LIMIT_EXCEEDED, ""));
    }

    for reply in &mut replies {
        if reply.body.tag == SEARCH_ENTRY {
            let attributes = &mut reply.body.children[1].children;
            *attributes = attributes.drain(..).flat_map(limit_range).collect();
        }
    }
    Ok(replies)
}

/// Cuts an attribute to one range. Samba returns as many values as were asked for.
fn limit_range(attribute: Element) -> Vec<Element> {
    let values = &attribute.children[1].children;
    if values.len() <= MAX_VALUE_RANGE {
        return vec![attribute];
    }

    let description = attribute.children[0].text();
    let part = |name: &str, first: usize| {
        let last = first + MAX_VALUE_RANGE - 1;
        with_values(
            &format!("{name};range={first}-{last}"),
            &values[..MAX_VALUE_RANGE],
        )
    };

    match description.split_once(";range=") {
        Some((name, range)) => {
            let first = range.split('-').next().unwrap().parse().unwrap();
            vec![part(name, first)]
        }
        None => vec![with_values(&description, &[]), part(&description, 0)],
    }
}

fn with_values(name: &str, values: &[Element]) -> Element {
    Element::constructed(
        SEQUENCE,
        [Element::string(name), Element::constructed(SET, values)],
    )
}
