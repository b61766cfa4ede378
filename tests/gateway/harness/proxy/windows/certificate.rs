//! A connection whose client showed a certificate in the LDAPS handshake (MS-ADTS 5.1.1.2). Windows
//! authenticates it at once, and refuses a bind. Samba takes no client certificates.

use std::io;

use crate::harness::Server;
use crate::harness::proxy::ber::{Element, INTEGER};
use crate::harness::proxy::message::{BIND, EXTENDED, Message};
use crate::harness::proxy::upstream::Upstream;

const WHO_AM_I: &str = "1.3.6.1.4.1.4203.1.11.3";
const SIMPLE_AUTHENTICATION: u8 = 0x80;
const RESPONSE_VALUE: u8 = 0x8b;
const AUTH_METHOD_NOT_SUPPORTED: u32 = 7;

/// Binds as the gateway's account, which the lab's one client certificate stands for.
pub fn authenticate(upstream: &mut Upstream, server: &Server) -> io::Result<()> {
    let fields = [
        Element::number(INTEGER, 3),
        Element::string(&server.bind_dn),
        Element::primitive(SIMPLE_AUTHENTICATION, server.password.as_str()),
    ];
    let bind = Message {
        id: 1,
        body: Element::constructed(BIND, fields),
        controls: Vec::new(),
    };

    let replies = upstream.exchange(&bind)?;
    assert_eq!(replies[0].code(), 0);
    Ok(())
}

/// The reply to a request that Samba would answer otherwise on such a connection.
pub fn answer(request: &Message) -> Option<Message> {
    match request.body.tag {
        BIND => Some(request.answer(AUTH_METHOD_NOT_SUPPORTED, "")),
        EXTENDED if request.body.children[0].text() == WHO_AM_I => {
            let mut reply = request.answer(0, "");
            let identity = Element::primitive(RESPONSE_VALUE, r"u:EXAMPLE\gateway");
            reply.body.children.push(identity);
            Some(reply)
        }
        _ => None,
    }
}
