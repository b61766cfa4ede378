//! The kinds of directory that a scenario can run on.

/// A directory server in one of the lab's configurations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// OpenLDAP with ppolicy and a default policy, memberof and refint.
    OpenLdap,
    /// OpenLDAP with no overlay.
    OpenLdapBare,
    /// OpenLDAP with the overlays but no default policy, so a disable is accepted and does nothing.
    OpenLdapNoPolicy,
    /// Like `OpenLdap`, for the one test that kills its server.
    OpenLdapSpare,
    Samba,
    /// Samba behind a proxy that imposes Windows' stricter rules.
    Windows,
    Ds389,
}

impl Kind {
    pub fn is_ad(self) -> bool {
        matches!(self, Self::Samba | Self::Windows)
    }

    /// The name of the built-in mapping.
    pub fn mapping(self) -> &'static str {
        match self {
            Self::OpenLdap | Self::OpenLdapBare | Self::OpenLdapNoPolicy | Self::OpenLdapSpare => {
                "openldap"
            }
            Self::Samba | Self::Windows => "active-directory",
            Self::Ds389 => "389ds",
        }
    }

    pub(super) fn lab_folder(self) -> &'static str {
        match self {
            Self::OpenLdap => "openldap",
            Self::OpenLdapBare => "openldap-bare",
            Self::OpenLdapNoPolicy => "openldap-nopolicy",
            Self::OpenLdapSpare => "openldap-spare",
            Self::Samba => "ad",
            Self::Windows => "ad-windows",
            Self::Ds389 => "389ds",
        }
    }
}
