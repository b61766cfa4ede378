//! What the proxy records of a request. It keeps no written values, so no passwords.

use super::ber::Element;
use super::filter;
use super::message::{self, Message};

const PASSWORD_MODIFY: &str = "1.3.6.1.4.1.4203.1.11.1";

/// The LDAP requests that get a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperationKind {
    Bind,
    Search,
    Compare,
    Add,
    Modify,
    Rename,
    Delete,
    Extended,
}

/// One request that reached the proxy.
#[derive(Clone, Debug)]
pub struct Operation {
    pub kind: OperationKind,
    /// The entry, or the base of a search. Empty for an extended operation.
    pub dn: String,
    /// The attributes that a search asks for, or that an add, a modify or a compare names.
    pub attributes: Vec<String>,
    /// The filter of a search, and otherwise empty.
    pub filter: String,
    /// How many values an add or a modify carries.
    pub values: usize,
    /// The OIDs of the controls.
    pub controls: Vec<String>,
    /// The OID of an extended operation, and otherwise empty.
    pub oid: String,
    /// Whether this search asks for a page after the first.
    pub continues_paging: bool,
}

impl Operation {
    pub fn is_write(&self) -> bool {
        use OperationKind::{Add, Delete, Modify, Rename};
        matches!(self.kind, Add | Modify | Rename | Delete) || self.oid == PASSWORD_MODIFY
    }

    /// Whether `attributes` holds this name, in any case and with any options.
    pub fn names(&self, attribute: &str) -> bool {
        let mut names = self
            .attributes
            .iter()
            .filter_map(|name| name.split(';').next());
        names.any(|name| name.eq_ignore_ascii_case(attribute))
    }

    /// Describes a request. Returns `None` for unbind and abandon, which get no reply.
    pub(super) fn of(request: &Message) -> Option<Self> {
        let kind = match request.body.tag {
            message::BIND => OperationKind::Bind,
            message::SEARCH => OperationKind::Search,
            message::COMPARE => OperationKind::Compare,
            message::ADD => OperationKind::Add,
            message::MODIFY => OperationKind::Modify,
            message::RENAME => OperationKind::Rename,
            message::DELETE => OperationKind::Delete,
            message::EXTENDED => OperationKind::Extended,
            _ => return None,
        };

        let mut operation = Self {
            kind,
            dn: request.dn(),
            attributes: request
                .changes()
                .into_iter()
                .map(|change| change.attribute)
                .collect(),
            filter: String::new(),
            values: request.value_count(),
            controls: request.control_oids(),
            oid: String::new(),
            // RFC 2696: a page size of zero abandons the search instead of continuing it.
            continues_paging: request
                .paging()
                .is_some_and(|(size, cookie)| size > 0 && !cookie.is_empty()),
        };

        let fields = &request.body.children;
        match kind {
            OperationKind::Search => {
                operation.filter = filter::render(&fields[6]);
                operation.attributes = fields[7].children.iter().map(Element::text).collect();
            }
            OperationKind::Compare => operation.attributes = vec![fields[1].children[0].text()],
            OperationKind::Extended => operation.oid = fields[0].text(),
            _ => {}
        }
        Some(operation)
    }
}
