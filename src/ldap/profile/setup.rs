//! The part of a profile that only `init` and `doctor` read.

/// How one kind of server is prepared for the gateway.
#[derive(Debug)]
pub struct Setup {
    /// The built-in mapping that is made for the server.
    pub built_in_mapping: Option<&'static str>,
    /// Finds the users that are not part of the server itself.
    pub user_filter: &'static str,
    /// Finds the groups that are not part of the server itself.
    pub group_filter: &'static str,
    /// The names of groups that the server makes itself, and that `group_filter` finds even so.
    pub stock_groups: &'static [&'static str],
    /// Whether users and groups have the same classes in every installation.
    pub has_fixed_classes: bool,
    /// Required attributes that the server fills by itself.
    pub supplied_attributes: &'static [&'static str],
    pub access_rules: AccessRules,
    /// Whether an account can read its own rights from `allowedAttributesEffective` and
    /// `allowedChildClassesEffective`.
    pub shows_effective_rights: bool,
    /// Whether a size limit can cut a search short although it is paged.
    pub limits_paged_searches: bool,
    /// How to lift that limit. `{account}` stands for the gateway's DN.
    pub size_limit_advice: &'static str,
    /// How to add an equality index. `{attribute}` stands for the attribute's name.
    pub index_advice: &'static str,
}

/// The language in which an administrator grants rights.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum AccessRules {
    /// OpenLDAP's `olcAccess` values.
    OlcAccess,
    /// The `aci` values of 389 Directory Server.
    Aci,
    /// Windows' `dsacls` command.
    Dsacls,
    /// `samba-tool dsacl`. Samba also takes `dsacls` from a Windows machine.
    SambaTool,
    /// Not known, so the rights are described in words.
    Unknown,
}
