//! What a POST says about who the person is, and the filters that find their accounts by it.

use std::collections::HashSet;

use serde_json::Value;

use super::logins::{PRINCIPAL_NAME, by_implicit_upn};
use crate::ldap::{AttributeName, Entry, Filter, ServerInfo, fold_name};
use crate::mapping::{AdoptionRule, ResourceMapping, ValueMapping};
use crate::scim::normalize::is_primary;
use crate::scim::standard::ENTERPRISE_USER;
use crate::scim::{Resource, elements};

/// The attributes in which an account says whose it is.
pub const NAME_ATTRIBUTES: [AttributeName; 4] = [
    COMMON_NAME,
    AttributeName::known("sn"),
    AttributeName::known("displayName"),
    AttributeName::known("gecos"),
];
const COMMON_NAME: AttributeName = AttributeName::known("cn");

/// The person whom a POST is about.
pub struct Person<'a> {
    resource: &'a Resource,
    resource_type: &'a ResourceMapping,
    server: &'a ServerInfo,
    user_name: &'a str,
}

impl<'a> Person<'a> {
    /// `None` for a resource without a `userName`, such as a group.
    pub fn of(
        resource: &'a Resource,
        resource_type: &'a ResourceMapping,
        server: &'a ServerInfo,
    ) -> Option<Self> {
        let user_name = resource.get("userName")?.as_str()?;
        Some(Self {
            resource,
            resource_type,
            server,
            user_name,
        })
    }

    /// Finds the accounts that are this person's by one rule.
    pub fn filter(&self, rule: AdoptionRule) -> Filter {
        match rule {
            AdoptionRule::EmployeeNumber => {
                match (self.employee_number_line(), self.employee_number()) {
                    (Some(line), Some(number)) => line.equal(number),
                    _ => Filter::Never,
                }
            }
            AdoptionRule::Email => Filter::any(
                self.addresses()
                    .into_iter()
                    .map(|address| self.having_address(address)),
            ),
            AdoptionRule::UserName => self.having_login([self.user_name, self.local_part()]),
            AdoptionRule::ImplicitUpn => {
                by_implicit_upn(self.server, &PRINCIPAL_NAME, self.user_name)
            }
        }
    }

    /// Finds the accounts that have the person's name, or a login that is usually made from it.
    pub fn namesake_filter(&self) -> Filter {
        let names = self.full_names();
        let by_name = names.iter().map(|name| Filter::equal(&COMMON_NAME, name));
        Filter::any(by_name.chain([self.usual_logins()]))
    }

    /// Whether the account may be this person's, although no rule says so: nothing in it tells the
    /// two apart, and its name, its login or its employee number fits.
    pub fn resembles(&self, account: &Entry) -> bool {
        if self.contradicts(account) {
            return false;
        }
        if self.filter(AdoptionRule::EmployeeNumber).evaluate(account) == Some(true) {
            return true;
        }
        if self.has_address(account) {
            return self.filter(AdoptionRule::Email).evaluate(account) == Some(true);
        }

        if self.has_name_of(account) {
            return true;
        }

        // A login alone is not enough if the account gives another person's name.
        let account_names = names_of(account);
        let has_family_name = self
            .name_part("familyName")
            .map(fold_name)
            .is_none_or(|family| account_names.iter().any(|name| name.contains(&family)));
        self.usual_logins().evaluate(account) == Some(true)
            && (self.names_nobody(account) || has_family_name)
    }

    /// Whether the account has the person's full name.
    pub fn has_name_of(&self, account: &Entry) -> bool {
        let account_names = names_of(account);
        self.full_names()
            .iter()
            .any(|name| account_names.contains(&fold_name(name)))
    }

    /// Whether both sides give a name, and the two have no word in common. One word is enough, since
    /// people marry and shorten their given names.
    pub fn is_named_unlike(&self, account: &Entry) -> bool {
        let own_words = words_in(&self.full_names());
        !own_words.is_empty()
            && !self.names_nobody(account)
            && own_words.is_disjoint(&words_in(&names_of(account)))
    }

    /// Whether the account has another employee number than the person.
    pub fn contradicts(&self, account: &Entry) -> bool {
        let Some(line) = self.employee_number_line() else {
            return false;
        };
        self.employee_number().is_some()
            && !line.read(account, &self.resource_type.marks).is_empty()
            && self.filter(AdoptionRule::EmployeeNumber).evaluate(account) == Some(false)
    }

    /// Whether the account's names only repeat its login.
    fn names_nobody(&self, account: &Entry) -> bool {
        let login = account.text(&self.server.login_attribute()).map(fold_name);
        names_of(account)
            .iter()
            .all(|name| Some(name) == login.as_ref())
    }

    /// The person's work or primary addresses. A private one may be shared with family.
    fn addresses(&self) -> Vec<&'a str> {
        let mut addresses = Vec::new();
        for email in elements(self.resource.get("emails")) {
            let email_type = email.get("type").and_then(Value::as_str);
            if is_primary(email) || email_type.is_none_or(|name| name.eq_ignore_ascii_case("work"))
            {
                addresses.extend(email.get("value").and_then(Value::as_str));
            }
        }
        if self.user_name.contains('@') && !addresses.contains(&self.user_name) {
            addresses.push(self.user_name);
        }
        addresses
    }

    fn having_address(&self, address: &str) -> Filter {
        let mut filters = Vec::new();
        for (attribute, prefix) in self.server.address_attributes() {
            filters.push(Filter::equal(&attribute, format!("{prefix}{address}")));
        }
        if self.server.logon_domain().is_some() {
            filters.push(Filter::equal(&PRINCIPAL_NAME, address));
        }
        Filter::any(filters)
    }

    fn has_address(&self, account: &Entry) -> bool {
        self.server
            .address_attributes()
            .any(|(attribute, _)| !account.values(&attribute).is_empty())
    }

    fn having_login(&self, logins: [&str; 2]) -> Filter {
        let attribute = self.server.login_attribute();
        let mut logins = logins.to_vec();
        logins.dedup();
        logins.retain(|login| !login.is_empty());
        Filter::any(
            logins
                .into_iter()
                .map(|login| Filter::equal(&attribute, login)),
        )
    }

    /// Finds `john.doe` and `jdoe` for John Doe, john.doe@example.com.
    fn usual_logins(&self) -> Filter {
        let mut initial_and_family = String::new();
        if let (Some(given), Some(family)) =
            (self.name_part("givenName"), self.name_part("familyName"))
        {
            initial_and_family.extend(given.chars().take(1));
            initial_and_family.push_str(family);
        }
        self.having_login([
            self.local_part(),
            &deunicode::deunicode(&initial_and_family),
        ])
    }

    fn full_names(&self) -> Vec<String> {
        let display_name = self.resource.get("displayName").and_then(Value::as_str);
        let mut names: Vec<String> = display_name
            .into_iter()
            .chain(self.name_part("formatted"))
            .map(str::to_owned)
            .collect();
        if let (Some(given), Some(family)) =
            (self.name_part("givenName"), self.name_part("familyName"))
        {
            names.push(format!("{given} {family}"));
            names.push(format!("{family}, {given}"));
        }
        names.dedup();
        names
    }

    fn local_part(&self) -> &'a str {
        self.user_name
            .rsplit_once('@')
            .map_or(self.user_name, |(local, _)| local)
    }

    fn name_part(&self, part: &str) -> Option<&'a str> {
        self.resource.get("name")?.get(part)?.as_str()
    }

    fn employee_number(&self) -> Option<&'a Value> {
        self.resource.get(ENTERPRISE_USER)?.get("employeeNumber")
    }

    fn employee_number_line(&self) -> Option<&'a ValueMapping> {
        self.resource_type.employee_number()
    }
}

fn names_of(account: &Entry) -> Vec<String> {
    NAME_ATTRIBUTES
        .iter()
        .flat_map(|name| account.texts(name))
        .map(fold_name)
        .collect()
}

/// The words of these names in lower-case ASCII, since old entries often lack the accents.
fn words_in(names: &[String]) -> HashSet<String> {
    let text = deunicode::deunicode(&names.join(" ")).to_ascii_lowercase();
    let words = text.split(|c: char| !c.is_ascii_alphanumeric());
    words
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}
