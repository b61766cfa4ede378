//! Where a Windows domain controller differs from Samba, after MS-ADTS and MS-SAMR.
//!
//! One difference remains: Samba refuses a search request over 256,000 bytes, and Windows does not.

pub mod certificate;
mod diagnostics;
mod dn;
mod implicit_upn;
mod permissive;
mod searches;
mod writes;

use std::io;

use super::Fault;
use super::message::{ADD, MODIFY, Message, RENAME, SEARCH};
use super::upstream::Upstream;

pub const EVICTED_COOKIE: Fault = Fault::Refuse(
    12,
    "00000057: LdapErr: DSID-0C090B19, comment: Error processing control, data 0, v4563\0",
);
const MAX_REQUEST_BYTES: usize = 10 * 1024 * 1024;

pub fn exchange(upstream: &mut Upstream, request: &Message) -> io::Result<Vec<Message>> {
    if request.encode().len() > MAX_REQUEST_BYTES {
        return Err(io::ErrorKind::ConnectionReset.into());
    }
    if matches!(request.body.tag, ADD | MODIFY | RENAME)
        && let Some((code, diagnostic)) = writes::refusal(upstream, request)?
    {
        return Ok(vec![request.answer(code, &diagnostic)]);
    }

    let mut replies = match request.body.tag {
        SEARCH => searches::exchange(upstream, request)?,
        MODIFY => permissive::exchange(upstream, request)?,
        _ => upstream.exchange(request)?,
    };

    if let Some(accepted) = implicit_upn::accepted_form(upstream, request, &replies[0])? {
        replies = upstream.exchange(&accepted)?;
    }

    let result = replies.last_mut().unwrap();
    if let Some((code, diagnostic)) = diagnostics::translate(request, result) {
        *result = request.answer(code, &diagnostic);
    }
    Ok(replies)
}
