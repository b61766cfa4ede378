//! Each job straight in LDAP, with the least that gives the same result.

use std::collections::HashMap;
use std::io;
use std::path::Path;

use ldap3::Mod;
use scim2ldap::mapping::{Mapping, Selection};

use crate::job::{Client, PAGE};
use crate::ldap::{Connection, Entry};
use crate::population::{self, BASE, BIG_GROUP, Census, Population};
use crate::setup::{Setup, Transport};
use crate::{Result, ensure};

const USERS: &str = "(objectClass=inetOrgPerson)";

pub struct Direct {
    pub connection: Connection,
    /// Stops after a job's first operation.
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
        let groups = match self.is_bare {
            true => user
                .values("memberOf")
                .iter()
                .filter_map(|dn| dn.split(['=', ',']).nth(1))
                .collect(),
            false => self.groups(&user, &mut known).await?,
        };
        let found =
            self.population
                .check(user.text("uid")?, user.text("mail")?, groups.into_iter())?;
        ensure(found == number, || format!("{name} finds {}", user.dn))
    }

    async fn create(&mut self, name: &str) -> Result {
        let (dn, mail) = (population::dn(name), format!("{name}@example.test"));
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
        self.connection
            .ldap
            .add(
                &dn,
                values.map(|(name, value)| (name, [value].into())).into(),
            )
            .await?
            .success()?;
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
        let change =
            if is_member { Mod::Add } else { Mod::Delete }("member", [joiner.as_str()].into());
        self.connection
            .ldap
            .modify(BIG_GROUP, vec![change])
            .await?
            .success()?;
        Ok(())
    }

    async fn walk(&mut self, _by_cursor: bool) -> Result {
        let (mut census, mut known, mut cookie) =
            (Census::new(self.population), Groups::new(), Vec::new());
        loop {
            for user in self
                .connection
                .page(USERS, &self.attributes, PAGE.try_into()?, &mut cookie)
                .await?
            {
                let groups = self.groups(&user, &mut known).await?;
                census.note(user.text("uid")?, user.text("mail")?, groups.into_iter())?;
            }
            if cookie.is_empty() {
                return census.finish();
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
        members.iter().try_for_each(|member| {
            member
                .text("entryUUID")
                .and(member.text("displayName"))
                .map(drop)
        })?;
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

/// What the built-in mapping reads for a whole user. The few names are leaked, so that no search copies them.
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
