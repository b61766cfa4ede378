//! An LDAPMessage (RFC 4511 4.1.1), kept as BER so that unchanged parts are forwarded as sent.

use std::io::{self, Read};

use super::ber::{ENUMERATED, Element, INTEGER, OCTETS, SEQUENCE};

pub const BIND: u8 = 0x60;
pub const SEARCH: u8 = 0x63;
pub const SEARCH_ENTRY: u8 = 0x64;
pub const MODIFY: u8 = 0x66;
pub const ADD: u8 = 0x68;
pub const DELETE: u8 = 0x4a;
pub const RENAME: u8 = 0x6c;
pub const COMPARE: u8 = 0x6e;
pub const EXTENDED: u8 = 0x77;
const SEARCH_DONE: u8 = 0x65;
const DELETE_DONE: u8 = 0x6b;
const SEARCH_REFERENCE: u8 = 0x73;
const INTERMEDIATE: u8 = 0x79;
const CONTROLS: u8 = 0xa0;
const PAGED_RESULTS: &str = "1.2.840.113556.1.4.319";

/// One LDAP request or reply.
#[derive(Clone, Debug)]
pub struct Message {
    pub id: u32,
    pub body: Element,
    pub controls: Vec<Element>,
}

/// One attribute of an add, or one change of a modify.
pub struct Change<'a> {
    pub is_delete: bool,
    pub attribute: String,
    pub values: &'a [Element],
}

impl Message {
    pub fn read(source: &mut dyn Read) -> io::Result<Self> {
        let mut parts = Element::read(source)?.children.into_iter();
        let (Some(id), Some(body)) = (parts.next(), parts.next()) else {
            return Err(io::ErrorKind::InvalidData.into());
        };
        let controls = parts.next().map(|list| list.children).unwrap_or_default();
        Ok(Self {
            id: id.as_number(),
            body,
            controls,
        })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut parts = vec![Element::number(INTEGER, self.id), self.body.clone()];
        if !self.controls.is_empty() {
            parts.push(Element::constructed(CONTROLS, self.controls.clone()));
        }
        Element::constructed(SEQUENCE, parts).encode()
    }

    /// The final reply to this request.
    pub fn answer(&self, code: u32, diagnostic: &str) -> Self {
        let tag = match self.body.tag {
            SEARCH => SEARCH_DONE,
            DELETE => DELETE_DONE,
            request => request + 1,
        };
        let result = [
            Element::number(ENUMERATED, code),
            Element::string(""),
            Element::string(diagnostic),
        ];
        Self {
            id: self.id,
            body: Element::constructed(tag, result),
            controls: Vec::new(),
        }
    }

    pub fn is_final(&self) -> bool {
        !matches!(
            self.body.tag,
            SEARCH_ENTRY | SEARCH_REFERENCE | INTERMEDIATE
        )
    }

    /// The result code of a final reply.
    pub fn code(&self) -> u32 {
        self.body.children[0].as_number()
    }

    pub fn dn(&self) -> String {
        match self.body.tag {
            BIND => self.body.children[1].text(),
            DELETE => self.body.text(),
            EXTENDED => String::new(),
            _ => self.body.children[0].text(),
        }
    }

    pub fn changes(&self) -> Vec<Change<'_>> {
        if !matches!(self.body.tag, ADD | MODIFY) {
            return Vec::new();
        }

        let mut changes = Vec::new();
        for item in &self.body.children[1].children {
            let is_modify = self.body.tag == MODIFY;
            let attribute = if is_modify { &item.children[1] } else { item };
            changes.push(Change {
                is_delete: is_modify && item.children[0].as_number() == 1,
                attribute: attribute.children[0].text(),
                values: &attribute.children[1].children,
            });
        }
        changes
    }

    /// The values that an add or a modify puts into an attribute.
    pub fn written(&self, attribute: &str) -> Vec<String> {
        self.changes()
            .iter()
            .filter(|change| !change.is_delete && change.attribute.eq_ignore_ascii_case(attribute))
            .flat_map(|change| change.values)
            .map(Element::text)
            .collect()
    }

    /// Adds a value to an attribute that this search result has.
    pub fn add_value(&mut self, name: &str, value: &[u8]) {
        if self.body.tag != SEARCH_ENTRY {
            return;
        }
        for attribute in &mut self.body.children[1].children {
            if attribute.children[0].text().eq_ignore_ascii_case(name) {
                attribute.children[1]
                    .children
                    .push(Element::primitive(OCTETS, value));
            }
        }
    }

    pub fn value_count(&self) -> usize {
        self.changes()
            .iter()
            .map(|change| change.values.len())
            .sum()
    }

    pub fn control_oids(&self) -> Vec<String> {
        self.controls
            .iter()
            .map(|control| control.children[0].text())
            .collect()
    }

    /// The page size and the cookie of a paged search (RFC 2696).
    pub fn paging(&self) -> Option<(u32, Vec<u8>)> {
        let control = self.controls.iter().find(|control| is_paging(control))?;
        let value = control.children.last()?;
        let parts = Element::read(&mut value.bytes.as_slice()).ok()?.children;
        Some((parts[0].as_number(), parts[1].bytes.clone()))
    }

    pub fn limit_page_size(&mut self, limit: u32) {
        for control in &mut self.controls {
            if !is_paging(control) {
                continue;
            }

            let value = control.children.last_mut().unwrap();
            let mut paging = Element::read(&mut value.bytes.as_slice()).unwrap();
            let page_size = paging.children[0].as_number().min(limit);
            paging.children[0] = Element::number(INTEGER, page_size);
            value.bytes = paging.encode();
        }
    }
}

fn is_paging(control: &Element) -> bool {
    control.children[0].text() == PAGED_RESULTS
}
