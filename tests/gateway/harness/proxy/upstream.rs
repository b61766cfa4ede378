//! The proxy's connection to the real server, bound as whoever the client bound as.

use std::io::{self, Write};
use std::net::TcpStream;

use rustls::{ClientConnection, StreamOwned};

use super::ber::{BOOLEAN, ENUMERATED, Element, INTEGER, SEQUENCE};
use super::message::{Message, SEARCH, SEARCH_ENTRY};
use crate::harness::Server;

const BASE_SCOPE: u32 = 0;
const SUBTREE_SCOPE: u32 = 2;
const EQUALITY_FILTER: u8 = 0xa3;
const PRESENT_FILTER: u8 = 0x87;
const EXTENDED_DN: &str = "1.2.840.113556.1.4.529";

/// An LDAPS connection that carries one request at a time.
pub struct Upstream(StreamOwned<ClientConnection, TcpStream>);

impl Upstream {
    pub fn connect(server: &Server) -> io::Result<Self> {
        let socket = TcpStream::connect((server.address.as_str(), 636))?;
        socket.set_nodelay(true)?;
        let name = server.address.clone().try_into().unwrap();
        let tls = ClientConnection::new(server.client_tls(), name).unwrap();
        Ok(Self(StreamOwned::new(tls, socket)))
    }

    /// Sends a request and returns all its replies, the final one last.
    pub fn exchange(&mut self, request: &Message) -> io::Result<Vec<Message>> {
        self.0.write_all(&request.encode())?;
        self.0.flush()?;

        let mut replies = Vec::new();
        while !replies.last().is_some_and(Message::is_final) {
            replies.push(Message::read(&mut self.0)?);
        }
        Ok(replies)
    }

    /// Reads an attribute of the entry that `request` names. Samba returns each DN with its GUID.
    pub fn look_up(&mut self, request: &Message, attribute: &str) -> io::Result<Vec<Element>> {
        let any_entry = Element::primitive(PRESENT_FILTER, "objectClass");
        self.search(request.id, &request.dn(), BASE_SCOPE, any_entry, attribute)
    }

    /// Whether any entry has the value, in the domain of the entry that `request` names.
    pub fn is_in_domain(
        &mut self,
        request: &Message,
        attribute: &str,
        value: &str,
    ) -> io::Result<bool> {
        let dn = request.dn().to_lowercase();
        let domain = &dn[dn.find(",dc=").unwrap() + 1..];
        let filter = Element::constructed(EQUALITY_FILTER, [attribute, value].map(Element::string));
        let values = self.search(request.id, domain, SUBTREE_SCOPE, filter, attribute)?;
        Ok(!values.is_empty())
    }

    /// The attribute's values in all entries that match.
    fn search(
        &mut self,
        id: u32,
        base: &str,
        scope: u32,
        filter: Element,
        attribute: &str,
    ) -> io::Result<Vec<Element>> {
        let fields = [
            Element::string(base),
            Element::number(ENUMERATED, scope),
            Element::number(ENUMERATED, 0), // no aliases
            Element::number(INTEGER, 0),    // no size limit
            Element::number(INTEGER, 0),    // no time limit
            Element::number(BOOLEAN, 0),    // with values
            filter,
            Element::constructed(SEQUENCE, [Element::string(attribute)]),
        ];
        let extended_dn = Element::constructed(SEQUENCE, [Element::string(EXTENDED_DN)]);
        let search = Message {
            id,
            body: Element::constructed(SEARCH, fields),
            controls: vec![extended_dn],
        };

        let replies = self.exchange(&search)?;
        let entries = replies
            .iter()
            .filter(|reply| reply.body.tag == SEARCH_ENTRY);
        let attributes = entries.flat_map(|entry| &entry.body.children[1].children);
        Ok(attributes
            .flat_map(|found| found.children[1].children.clone())
            .collect())
    }
}
