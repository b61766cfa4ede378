//! What differs between directory servers, as plain data. The rest of the gateway asks a profile
//! for a capability, and never asks which product it is talking to.
//!
//! A new kind of server is one file here, one line in [`detect`], and one mapping.

mod active_directory;
mod capabilities;
mod ds389;
mod generic;
mod openldap;
mod password_fault;
mod setup;

pub use capabilities::{Cause, DisableCheck, PasswordMethod, Profile, SchemaSource, UniqueScope};
pub use generic::GENERIC;
pub use password_fault::PasswordFault;
pub use setup::{AccessRules, Setup};

use super::{AttributeName, Entry};

const VENDOR_NAME: AttributeName = AttributeName::known("vendorName");
const CAPABILITIES: AttributeName = AttributeName::known("supportedCapabilities");

/// The attributes of the root DSE that [`detect`] reads.
pub const ROOT_DSE_ATTRIBUTES: [AttributeName; 3] =
    [VENDOR_NAME, CAPABILITIES, AttributeName::OBJECT_CLASS];

/// Picks the profile by the server's root DSE.
pub fn detect(root_dse: &Entry) -> &'static Profile {
    let vendor = root_dse.text(&VENDOR_NAME).unwrap_or_default();
    let has = |attribute: &AttributeName, wanted: &str| {
        root_dse.texts(attribute).any(|value| value == wanted)
    };

    if has(&CAPABILITIES, active_directory::CAPABILITY) {
        if vendor.contains("Samba") {
            return &active_directory::SAMBA;
        }
        return &active_directory::WINDOWS;
    }
    if has(&AttributeName::OBJECT_CLASS, "OpenLDAProotDSE") {
        return &openldap::OPENLDAP;
    }
    if vendor.contains("389") || vendor.contains("Red Hat") {
        return &ds389::DS389;
    }
    &GENERIC
}
