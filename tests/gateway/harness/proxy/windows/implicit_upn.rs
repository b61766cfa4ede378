//! A `userPrincipalName` that equals another account's `sAMAccountName@domain`.
//!
//! Samba refuses it. Windows accepts it, and the logon then goes to the account that has the
//! explicit name (MS-ADTS 5.1.1.1.1). The proxy lets the write succeed by storing the name under a
//! stand-in suffix. It cannot reproduce the logon.

use std::io;

use crate::harness::proxy::ber::Element;
use crate::harness::proxy::message::{MODIFY, Message};
use crate::harness::proxy::upstream::Upstream;

const PRINCIPAL_NAME: &str = "userPrincipalName";
const STAND_IN_SUFFIX: &str = ".taken-over.test";

/// The request to send in place of one that Samba has refused only for an implicit UPN.
pub fn accepted_form(
    upstream: &mut Upstream,
    request: &Message,
    result: &Message,
) -> io::Result<Option<Message>> {
    let Some(name) = request.written(PRINCIPAL_NAME).pop() else {
        return Ok(None);
    };
    let diagnostic = result.body.children[2].text();
    if !diagnostic.contains(PRINCIPAL_NAME)
        || !diagnostic.contains("already in use")
        || upstream.is_in_domain(request, PRINCIPAL_NAME, &name)?
    {
        return Ok(None);
    }

    let mut accepted = request.clone();
    for item in &mut accepted.body.children[1].children {
        let attribute = if request.body.tag == MODIFY {
            &mut item.children[1]
        } else {
            item
        };
        if !attribute.children[0]
            .text()
            .eq_ignore_ascii_case(PRINCIPAL_NAME)
        {
            continue;
        }
        for value in &mut attribute.children[1].children {
            if value.text() == name {
                *value = Element::string(&format!("{name}{STAND_IN_SUFFIX}"));
            }
        }
    }
    Ok(Some(accepted))
}
