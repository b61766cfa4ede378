//! What a server has said about itself, and what follows from it.

use super::profile::{self, Profile, UniqueScope};
use super::{AttributeName, Dn, Entry, Filter, Schema, identifier};

/// What servers add to an entry by themselves although their schema does not say so, and what
/// mirrors another entry's values.
const SERVER_ATTRIBUTES: [&str; 33] = [
    "accountExpires",
    "adminCount",
    "badPasswordTime",
    "badPwdCount",
    "codePage",
    "countryCode",
    "directReports",
    "distinguishedName",
    "dSCorePropagationData",
    "instanceType",
    "isCriticalSystemObject",
    "lastLogoff",
    "lastLogon",
    "lastLogonTimestamp",
    "lockoutTime",
    "logonCount",
    "managedObjects",
    "memberOf",
    "msDS-SupportedEncryptionTypes",
    "name",
    "nTSecurityDescriptor",
    "objectCategory",
    "objectGUID",
    "objectSid",
    "primaryGroupID",
    "pwdLastSet",
    "sAMAccountType",
    "shadowLastChange",
    "sIDHistory",
    "uSNChanged",
    "uSNCreated",
    "whenChanged",
    "whenCreated",
];

/// The server at the other end of a connection.
#[derive(Debug)]
pub struct ServerInfo {
    pub profile: &'static Profile,
    /// The OIDs of its controls and extended operations.
    pub features: Vec<String>,
    /// The top of the tree that holds the gateway's base DN.
    pub naming_context: Dn,
    /// The entry that the gateway is bound as.
    pub own_dn: Option<Dn>,
    pub schema: Schema,
}

impl Default for ServerInfo {
    fn default() -> Self {
        Self {
            profile: &profile::GENERIC,
            features: Vec::new(),
            naming_context: Dn::default(),
            own_dn: None,
            schema: Schema::default(),
        }
    }
}

impl ServerInfo {
    pub const ACCOUNT_USABILITY: &str = "1.3.6.1.4.1.42.2.27.9.5.8";
    pub const ASSERTION: &str = "1.3.6.1.1.12";
    pub const CHANGE_STAMP: AttributeName = AttributeName::known("entryCSN");
    pub const PASSWORD_LAST_SET: AttributeName = AttributeName::known("pwdLastSet");
    pub const SID: AttributeName = AttributeName::known("objectSid");
    pub const SECURITY_DESCRIPTOR: AttributeName = AttributeName::known("nTSecurityDescriptor");
    pub const PRIMARY_GROUP: AttributeName = AttributeName::known("primaryGroupID");
    /// The primary group of every new Active Directory user.
    pub const DOMAIN_USERS_RID: u32 = 513;
    /// What shows whether an Active Directory account has a password, and whether it is privileged.
    pub const SECURITY_FACTS: [AttributeName; 3] =
        [Self::PASSWORD_LAST_SET, Self::SID, Self::PRIMARY_GROUP];

    pub fn supports(&self, oid: &str) -> bool {
        self.features.iter().any(|feature| feature == oid)
    }

    /// Whether only the server writes the attribute.
    pub fn is_own_attribute(&self, attribute: &AttributeName) -> bool {
        let known = self.schema.attribute_type(attribute.as_str());
        SERVER_ATTRIBUTES.iter().any(|name| attribute.is(name))
            || known.is_some_and(|known| known.is_read_only)
    }

    /// The attribute that holds the short name which people sign in by.
    pub fn login_attribute(&self) -> AttributeName {
        AttributeName::known(self.profile.login_attributes.first().unwrap_or(&"uid"))
    }

    /// The attributes that hold an account's email addresses, each with the prefix of its values.
    pub fn address_attributes(&self) -> impl Iterator<Item = (AttributeName, &'static str)> {
        let all = self.profile.address_attributes.iter();
        all.map(|(name, prefix)| (AttributeName::known(name), *prefix))
            .filter(|(attribute, _)| !self.schema.lacks(attribute))
    }

    /// The DNS name of the domain, where accounts also sign in as `name@domain`.
    pub fn logon_domain(&self) -> Option<String> {
        if self.profile.unique_scope != UniqueScope::NamingContext {
            return None;
        }

        let mut labels = Vec::new();
        let mut dn = self.naming_context.clone();
        while let [(_, label)] = dn.rdn() {
            labels.push(label.clone());
            dn = dn.parent();
        }
        Some(labels.join("."))
    }

    /// The number that Active Directory knows an account or a group by.
    pub fn rid_of(entry: &Entry) -> Option<u32> {
        identifier::rid(entry.values(&Self::SID).first()?)
    }

    pub fn primary_rid_of(entry: &Entry) -> Option<u32> {
        entry.text(&Self::PRIMARY_GROUP)?.parse().ok()
    }

    /// Finds an Active Directory account's primary group, which is in neither `member` nor `memberOf`.
    pub fn primary_group_of(entry: &Entry) -> Option<Filter> {
        let sid = identifier::sibling_sid(
            entry.values(&Self::SID).first()?,
            Self::primary_rid_of(entry)?,
        )?;
        Some(Filter::equal(&Self::SID, sid))
    }

    /// An assertion that holds only while the entry is as it was read.
    pub fn unchanged(&self, entry: &Entry) -> Option<Filter> {
        if !self.supports(Self::ASSERTION) {
            return None;
        }
        let stamp = entry.values(&Self::CHANGE_STAMP).first()?;
        Some(Filter::equal(&Self::CHANGE_STAMP, stamp))
    }

    /// An indexed filter that finds the entry, and perhaps namesakes in other containers.
    pub fn finding(&self, dn: &Dn) -> Filter {
        match self.profile.dn_attribute {
            Some(attribute) => Filter::equal(&AttributeName::known(attribute), dn.to_string()),
            _ if dn.is_root() => Filter::Never,
            _ => Filter::all(
                dn.rdn()
                    .iter()
                    .map(|(name, value)| Filter::equal(name, value)),
            ),
        }
    }
}
