//! Which product a server is, in more detail than the gateway itself needs.

use std::fmt;

use crate::directory::{Error, Searcher};
use crate::ldap::{AttributeName, Dn, Filter};

const VENDOR_NAME: AttributeName = AttributeName::known("vendorName");

#[derive(Clone, Copy, PartialEq)]
pub enum Vendor {
    Microsoft,
    Samba,
    OpenLdap,
    Ds389,
    Unknown,
}

impl Vendor {
    pub async fn of(searcher: &mut Searcher<'_>) -> Result<Self, Error> {
        let root = searcher
            .entry(&Dn::default(), Filter::Always, &[VENDOR_NAME])
            .await?
            .unwrap_or_default();
        let name = root.text(&VENDOR_NAME).unwrap_or_default();
        Ok(match searcher.server().await?.profile.name {
            "Samba AD" => Self::Samba,
            "Active Directory" => Self::Microsoft,
            "OpenLDAP" => Self::OpenLdap,
            _ if name.contains("389") || name.contains("Red Hat") => Self::Ds389,
            _ => Self::Unknown,
        })
    }

    /// The built-in mapping that fits it.
    pub fn mapping(self) -> Option<&'static str> {
        match self {
            Self::Microsoft | Self::Samba => Some("active-directory"),
            Self::OpenLdap => Some("openldap"),
            Self::Ds389 => Some("389ds"),
            Self::Unknown => None,
        }
    }
}

impl fmt::Display for Vendor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Microsoft => "Active Directory",
            Self::Samba => "Samba AD",
            Self::OpenLdap => "OpenLDAP",
            Self::Ds389 => "389 Directory Server",
            Self::Unknown => "an LDAP server of an unknown kind",
        })
    }
}
