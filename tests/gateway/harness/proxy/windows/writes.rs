//! Writes that Windows refuses, and that Samba accepts or refuses in other words.

use std::io;

use super::diagnostics::{self, Refusal};
use super::dn;
use crate::harness::proxy::ber::Element;
use crate::harness::proxy::message::{ADD, MODIFY, Message, RENAME};
use crate::harness::proxy::upstream::Upstream;

const MAX_VALUES_IN_A_MODIFY: usize = 5000;
const MAX_USER_ACCOUNT_NAME: usize = 20;
const DISABLED: u32 = 0x02;
const PASSWORD_NOT_REQUIRED: u32 = 0x20;
const SUPPLEMENTAL_CREDENTIALS: u32 = 0x9007d;

/// Each attribute's name, id and `rangeUpper`.
const MAX_LENGTHS: &[(&str, u32, usize)] = &[
    ("c", 0x6, 3),
    ("cn", 0x3, 64),
    ("co", 0x20083, 128),
    ("company", 0x20092, 64),
    ("department", 0x2008d, 64),
    ("displayName", 0x2000d, 256),
    ("employeeID", 0x90023, 16),
    ("facsimileTelephoneNumber", 0x17, 64),
    ("givenName", 0x2a, 64),
    ("homePhone", 0x150014, 64),
    ("l", 0x7, 128),
    ("mail", 0x150003, 256),
    ("mobile", 0x150029, 64),
    ("postalCode", 0x11, 40),
    ("sAMAccountName", 0x900dd, 256),
    ("sn", 0x4, 64),
    ("st", 0x8, 128),
    ("telephoneNumber", 0x14, 64),
    ("title", 0xc, 128),
];

pub fn refusal(upstream: &mut Upstream, request: &Message) -> io::Result<Option<Refusal>> {
    if request.body.tag == MODIFY && request.value_count() > MAX_VALUES_IN_A_MODIFY {
        return Ok(Some(diagnostics::too_many_values()));
    }
    if has_invalid_account_name(upstream, request)? {
        return Ok(Some(diagnostics::invalid_account_name()));
    }
    if enables_without_password(upstream, request)? {
        return Ok(Some(diagnostics::password_against_policy()));
    }
    Ok(too_long(request))
}

fn too_long(request: &Message) -> Option<Refusal> {
    let new_name = match request.body.tag {
        ADD => dn::common_name(&request.dn()),
        RENAME => dn::common_name(&request.body.children[1].text()),
        _ => None,
    };

    for &(name, id, limit) in MAX_LENGTHS {
        let mut values = request.written(name);
        if name == "cn"
            && let Some(new_name) = &new_name
        {
            values.push(new_name.clone());
        }

        let longest = values.iter().map(|value| length(value)).max().unwrap_or(0);
        if longest > limit {
            return Some(diagnostics::too_long(&format!("{id:x} ({name})"), longest));
        }
    }
    None
}

fn has_invalid_account_name(upstream: &mut Upstream, request: &Message) -> io::Result<bool> {
    let Some(name) = request.written("sAMAccountName").pop() else {
        return Ok(false);
    };

    let is_forbidden =
        |character: char| character < ' ' || r#""/\[]:|<>+=;?,*"#.contains(character);
    if name.contains(is_forbidden) || name.ends_with('.') || name.trim().is_empty() {
        return Ok(true);
    }
    if length(&name) <= MAX_USER_ACCOUNT_NAME {
        return Ok(false);
    }

    // Only a group may have a longer account name.
    let classes = if request.body.tag == ADD {
        request.written("objectClass")
    } else {
        let stored = upstream.look_up(request, "objectClass")?;
        stored.iter().map(Element::text).collect()
    };
    let is_group = classes
        .iter()
        .any(|class| class.eq_ignore_ascii_case("group"));
    Ok(!is_group)
}

fn enables_without_password(upstream: &mut Upstream, request: &Message) -> io::Result<bool> {
    let flags = request.written("userAccountControl").pop();
    let flags = flags.and_then(|flags| flags.parse::<u32>().ok());
    let needs_password = flags.is_some_and(|flags| flags & (DISABLED | PASSWORD_NOT_REQUIRED) == 0);
    if !needs_password || !request.written("unicodePwd").is_empty() {
        return Ok(false);
    }
    Ok(request.body.tag == ADD || lacks_password(upstream, request)?)
}

/// No one may read a password, and `pwdLastSet` is also 0 for "must change". But the replication
/// metadata, a 16-byte header and then 48 bytes for each attribute, shows whether keys were stored.
fn lacks_password(upstream: &mut Upstream, request: &Message) -> io::Result<bool> {
    let metadata = upstream.look_up(request, "replPropertyMetaData")?;
    Ok(metadata.first().is_some_and(|metadata| {
        let mut records = metadata.bytes[16..].chunks(48);
        !records.any(|record| record.starts_with(&SUPPLEMENTAL_CREDENTIALS.to_le_bytes()))
    }))
}

/// A text's length in UTF-16 units, as Windows counts it.
fn length(text: &str) -> usize {
    text.encode_utf16().count()
}
