//! Tells the rename marks that a gateway wrote from those that someone else did.
//!
//! A rename mark passes the groups of a former name to the entry that has it, and many directories
//! let people write their own entry. So a seal stands beside each: a signature of the entry's id and
//! the former name.

use aws_lc_rs::hmac;
use jiff::Timestamp;
use subtle::ConstantTimeEq;

use crate::ldap::Entry;
use crate::mapping::{Mark, ResourceMapping};

const SEAL_BYTES: usize = 16;

/// Makes and checks the seals of one directory.
pub struct Sealer {
    key: hmac::Key,
    /// Since this time the gateway has written no rename mark without a seal.
    pub started: Timestamp,
}

impl Sealer {
    /// Derives its own key from one that all replicas share.
    pub fn new(shared_key: &hmac::Key) -> Self {
        let key = hmac::sign(shared_key, b"rename marks");
        Self {
            key: hmac::Key::new(hmac::HMAC_SHA256, key.as_ref()),
            started: Timestamp::now(),
        }
    }

    /// Adds the seal for one of the entry's former names.
    pub fn seal(&self, resource_type: &ResourceMapping, entry: &mut Entry, former_name: &str) {
        if let Some(attribute) = &resource_type.marks.0
            && !self.is_sealed(resource_type, entry, former_name)
        {
            let seal = self.signature(resource_type, entry, former_name);
            entry.append(attribute.clone(), vec![Mark::Seal.value(&seal)]);
        }
    }

    pub fn is_sealed(
        &self,
        resource_type: &ResourceMapping,
        entry: &Entry,
        former_name: &str,
    ) -> bool {
        let expected = self.signature(resource_type, entry, former_name);
        let mut seals = resource_type.marks.all(entry, &Mark::Seal);
        seals.any(|seal| seal.as_bytes().ct_eq(expected.as_bytes()).into())
    }

    fn signature(
        &self,
        resource_type: &ResourceMapping,
        entry: &Entry,
        former_name: &str,
    ) -> String {
        let id = resource_type.ids.read(entry).unwrap_or_default();
        let tag = hmac::sign(&self.key, format!("{id}/{former_name}").as_bytes());
        hex::encode(tag.as_ref().get(..SEAL_BYTES).unwrap_or_default())
    }
}
