//! Each job straight in LDAP, with the least that gives the same result.

use std::collections::HashMap;
use std::io;
use std::path::Path;

use ldap3::Mod;
use scim2ldap::mapping::{Mapping, Selection};

use crate::job::{Client, PAGE};
use crate::ldap::{Connection, Entry};
use crate::population::{self, BASE, BIG_GROUP, Population, SeenUsers};
use crate::setup::{Setup, Transport};
use crate::{Result, ensure};

const USERS: &str = "(objectClass=inetOrgPerson)";

/// A client that talks to the directory itself, as the baseline for the gateway.
pub struct Direct {
    pub connection: Connection,
    /// Whether each job stops after its first LDAP operation.
    pub is_bare: bool,
    population: Population,
    attributes: Vec<&'static str>,
}

/// The names of groups, by DN.
type Groups = HashMap<String, String>;

impl Direct {
    pub async fn open(setup: &Setup, transport: Transport) -> Result<Self> {
        let connection = Connection::open(setup, transport).await?;
        Ok(Self {
            connection,
            is_bare: false,
            population: Population(setup.users),
            attributes: mapped_attributes()?,
        })
    }

    pub async fn delete(&mut self, name: &str) -> Result {
        self.connection
            .ldap
            .delete(&population::dn(name))
            .await?
            .success()?;
        Ok(())
    }

    pub async fn has_joiner(&mut self) -> Result<bool> {
        Ok(self
            .connection
            .ldap
            .compare(BIG_GROUP, "member", self.joiner())
            .await?
            .equal()?)
    }

    fn joiner(&self) -> String {
        population::dn(&population::name(self.population.joiner()))
    }

    /// Reads the id and the name of each of the user's groups that is not known yet.
    async fn groups<'g>(&mut self, user: &Entry, known: &'g mut Groups) -> Result<Vec<&'g str>> {
        for dn in user.values("memberOf") {
            if !known.contains_key(dn) {
                let group = self.connection.read(dn, &["entryUUID", "cn"]).await?;
                group.text("entryUUID")?;
                known.insert(dn.clone(), group.text("cn")?.to_owned());
            }
        }
        Ok(user
            .values("memberOf")
            .iter()
            .filter_map(|dn| known.get(dn))
            .map(String::as_str)
            .collect())
    }
}

impl Client for Direct {
    fn population(&self) -> Population {
        self.population
    }

    async fn look_up(&mut self, number: usize) -> Result {
        let name = population::name(number);
        let user = self
            .connection
            .find(&format!("(&{USERS}(uid={name}))"), &self.attributes)
            .await?;

        let mut known = Groups::new();
        let groups = if self.is_bare {
            user.values("memberOf")
                .iter()
                .filter_map(|dn| dn.split(['=', ',']).nth(1))
                .collect()
        } else {
            self.groups(&user, &mut known).await?
        };

        let found =
            self.population
                .check(user.text("uid")?, user.text("mail")?, groups.into_iter())?;
        ensure(found == number, || format!("{name} finds {}", user.dn))
    }

    async fn create(&mut self, name: &str) -> Result {
        let dn = population::dn(name);
        let mail = format!("{name}@example.test");
        let external_id = format!("scim:externalId:{name}");
        let values = [
            ("objectClass", "inetOrgPerson"),
            ("uid", name),
            ("businessCategory", &external_id),
            ("cn", "Ada Lovelace"),
            ("displayName", "Ada Lovelace"),
            ("givenName", "Ada"),
            ("sn", "Lovelace"),
            ("title", "Engineer"),
            ("mail", &mail),
            ("telephoneNumber", "+1 555 0100"),
            ("ou", "Engines"),
        ];
        let attributes = values.map(|(name, value)| (name, [value].into())).into();

        self.connection.ldap.add(&dn, attributes).await?.success()?;
        if self.is_bare {
            return Ok(());
        }

        let user = self.connection.read(&dn, &self.attributes).await?;
        user.text("entryUUID")?;
        ensure(user.text("mail")? == mail, || {
            format!("{dn} does not read back")
        })
    }

    async fn set_membership(&mut self, is_member: bool) -> Result {
        let joiner = self.joiner();
        let members = [joiner.as_str()].into();
        let change = if is_member {
            Mod::Add("member", members)
        } else {
            Mod::Delete("member", members)
        };

        self.connection
            .ldap
            .modify(BIG_GROUP, vec![change])
            .await?
            .success()?;
        Ok(())
    }

    async fn walk(&mut self, _by_cursor: bool) -> Result {
        let mut seen = SeenUsers::new(self.population);
        let mut known = Groups::new();
        let mut cookie = Vec::new();

        loop {
            let users = self
                .connection
                .page(USERS, &self.attributes, PAGE.try_into()?, &mut cookie)
                .await?;
            for user in users {
                let groups = self.groups(&user, &mut known).await?;
                seen.note(user.text("uid")?, user.text("mail")?, groups.into_iter())?;
            }
            if cookie.is_empty() {
                return seen.finish();
            }
        }
    }

    async fn read_big_group(&mut self) -> Result {
        self.connection
            .read(BIG_GROUP, &["entryUUID", "cn"])
            .await?
            .text("entryUUID")?;
        let members = self
            .connection
            .all(
                &format!("(memberOf={BIG_GROUP})"),
                &["entryUUID", "displayName"],
            )
            .await?;
        for member in &members {
            member.text("entryUUID")?;
            member.text("displayName")?;
        }

        ensure(members.len() == self.population.big_group_size(), || {
            format!("{} members", members.len())
        })
    }

    async fn probe(&mut self) -> Result {
        let all = self.connection.all(USERS, &["1.1"]).await?;
        let mut known = Groups::new();
        for listed in all.iter().take(2) {
            let user = self.connection.read(&listed.dn, &self.attributes).await?;
            let groups = self.groups(&user, &mut known).await?;
            self.population
                .check(user.text("uid")?, user.text("mail")?, groups.into_iter())?;
        }

        ensure(all.len() == self.population.0, || {
            format!("{} users", all.len())
        })
    }
}

/// The attributes that the built-in mapping reads for a whole user. The few names are leaked, so
/// that no search copies them.
fn mapped_attributes() -> Result<Vec<&'static str>> {
    let mapping = Mapping::load("openldap", Path::new(""), &BASE.parse()?, &mut |_| {
        Err(io::ErrorKind::NotFound.into())
    });
    let mapping = mapping.map_err(|error| format!("{error:?}"))?;
    let selection = Selection::new(
        mapping.named("User").ok_or("the mapping has no users")?,
        |_| true,
    );
    Ok(selection
        .attributes
        .iter()
        .map(|name| &*name.to_string().leak())
        .collect())
}
