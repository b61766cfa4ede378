//! Permissive modify of `member`, which Samba advertises and then does not honour.

use std::collections::HashSet;
use std::io;

use uuid::Uuid;

use crate::harness::proxy::ber::Element;
use crate::harness::proxy::message::Message;
use crate::harness::proxy::upstream::Upstream;

const PERMISSIVE_MODIFY: &str = "1.2.840.113556.1.4.1413";
const ADD_VALUES: u32 = 0;
const DELETE_VALUES: u32 = 1;
const MAX_ATTEMPTS: usize = 10;

pub fn exchange(upstream: &mut Upstream, request: &Message) -> io::Result<Vec<Message>> {
    let mut replies = upstream.exchange(request)?;
    let is_permissive = request
        .control_oids()
        .iter()
        .any(|oid| oid == PERMISSIVE_MODIFY);
    if !is_permissive {
        return Ok(replies);
    }

    // Another connection may change the group between our read and our write.
    for _ in 0..MAX_ATTEMPTS {
        // These result codes can mean that a value is already present or already absent.
        if !matches!(replies[0].code(), 16 | 20 | 53 | 68) {
            break;
        }

        let members = upstream.look_up(request, "member")?;
        let present = members.iter().flat_map(spellings).collect();
        let mut needed = request.clone();
        let changes = &mut needed.body.children[1].children;
        changes.retain_mut(|change| keep_needed_values(change, &present));

        replies = if changes.is_empty() {
            vec![request.answer(0, "")]
        } else {
            upstream.exchange(&needed)?
        };
    }
    Ok(replies)
}

/// Drops the values that would change nothing, and says whether the change is still needed.
fn keep_needed_values(change: &mut Element, present: &HashSet<Vec<u8>>) -> bool {
    let action = change.children[0].as_number();
    let attribute = &mut change.children[1].children;
    if !attribute[0].text().eq_ignore_ascii_case("member")
        || !matches!(action, ADD_VALUES | DELETE_VALUES)
    {
        return true;
    }

    let values = &mut attribute[1].children;
    if values.is_empty() {
        return !present.is_empty();
    }
    values.retain(|value| {
        let is_present = spellings(value)
            .iter()
            .any(|spelling| present.contains(spelling));
        is_present == (action == DELETE_VALUES)
    });
    !values.is_empty()
}

/// The GUID, SID and DN in a value like `<GUID=...>;<SID=...>;cn=...`, each in one form.
fn spellings(value: &Element) -> Vec<Vec<u8>> {
    let text = value.text().to_lowercase();
    let mut rest = text.as_str();
    let mut spellings = Vec::new();

    while let Some((part, after)) = rest.strip_prefix('<').and_then(|rest| rest.split_once('>')) {
        let dashed = part.strip_prefix("guid=").filter(|guid| guid.contains('-'));
        spellings.push(match dashed.and_then(|guid| Uuid::parse_str(guid).ok()) {
            Some(guid) => format!("guid={}", hex::encode(guid.to_bytes_le())).into_bytes(),
            None => part.into(),
        });
        rest = after.trim_start_matches(';');
    }

    if !rest.is_empty() {
        spellings.push(super::dn::unescape(rest));
    }
    spellings
}
