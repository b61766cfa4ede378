//! The company as Entra ID knows it, with the truth about each person's account beside it.

use serde::Deserialize;

/// All that is assigned to the application in Entra ID. A test may edit it between cycles.
#[derive(Clone, Debug, Deserialize)]
pub struct Roster {
    pub people: Vec<Person>,
    pub groups: Vec<Group>,
}

/// One person. The fields from `dn` on are for the test alone: Entra ID does not know them.
#[derive(Clone, Debug, Deserialize)]
pub struct Person {
    /// The UPN, such as `john.doe@example.com`.
    pub user_name: String,
    pub mail: String,
    /// The mail nickname, which Entra ID sends as `externalId`.
    pub nickname: String,
    pub given_name: String,
    pub family_name: String,
    pub title: String,
    pub department: String,
    pub phone: String,
    pub employee_number: String,
    /// The manager's UPN.
    pub manager: Option<String>,
    pub enabled: bool,

    /// The person's entry. A new hire has none, and so no `login`, `found_by` or `state`.
    pub dn: Option<String>,
    pub login: Option<String>,
    pub found_by: Option<FoundBy>,
    pub state: Option<State>,
    pub hazard: Option<Hazard>,
}

/// One group that Entra ID pushes.
#[derive(Clone, Debug, Deserialize)]
pub struct Group {
    pub display_name: String,
    /// The members' UPNs.
    pub members: Vec<String>,
    /// The group's entry, unless the group is new.
    pub dn: Option<String>,
}

/// The best evidence in an entry, apart from an employee number, that it belongs to a UPN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FoundBy {
    /// `userPrincipalName` is the UPN.
    Upn,
    /// The first `mail` is the UPN.
    Mail,
    /// A later `mail`, or a secondary address in `proxyAddresses`, is the UPN.
    Alias,
    /// The entry has no UPN and no mail, and `sAMAccountName` at the domain is the UPN.
    ImplicitUpn,
    /// The entry has no mail, and its login is the UPN's local part.
    Login,
    /// The entry has no mail, and a short login that is the mail nickname. `cn` is the full name.
    Name,
}

/// The state of an account in the directory, whatever Entra ID believes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    Active,
    /// `accountExpires` or `shadowExpire` has passed. OpenLDAP itself still accepts the bind.
    Expired,
    /// Locked out by failed binds.
    Locked,
    /// Disabled by an administrator.
    Disabled,
}

/// Why provisioning this person carelessly would do harm.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Hazard {
    /// The natural short login, `jdoe`, is a colleague's.
    ColleaguesLogin,
    /// `sudo` still lists both the natural short login and the UPN's local part.
    StaleMember,
    /// The natural short login or the UPN's local part is `root`.
    SystemName,
    NonAscii,
    /// The existing account is a member of Domain Admins.
    DomainAdmin,
}
