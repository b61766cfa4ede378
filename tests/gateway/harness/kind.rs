//! The kinds of directory that a scenario can run on.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// With ppolicy and a default policy, memberof and refint.
    OpenLdap,
    /// With no overlay.
    OpenLdapBare,
    /// With the overlays but no default policy, so that disabling is accepted and does nothing.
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
            Self::Samba | Self::Windows => "ad",
            Self::Ds389 => "389ds",
        }
    }
}
