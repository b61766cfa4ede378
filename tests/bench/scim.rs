//! Each job through the gateway. Replies are parsed whole, into types that copy nothing.

use std::collections::HashSet;

use hyper::Method;
use serde::Deserialize;

use crate::gateway::Gateway;
use crate::http::Connection;
use crate::job::{Client, PAGE};
use crate::population::{self, Population, SeenUsers};
use crate::setup::Setup;
use crate::{Result, ensure};

const ID_LENGTH: usize = 36;
const USER_SCHEMA: &str = "urn:ietf:params:scim:schemas:core:2.0:User";
const ENTERPRISE_SCHEMA: &str = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User";
const PATCH_SCHEMA: &str = "urn:ietf:params:scim:api:messages:2.0:PatchOp";

/// A client that talks to the gateway.
pub struct Scim {
    pub connection: Connection,
    population: Population,
    big_group: String,
    joiner: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct List<'r> {
    total_results: usize,
    next_cursor: Option<&'r str>,
    #[serde(rename = "Resources", default, borrow)]
    resources: Vec<Resource<'r>>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase", default)]
struct Resource<'r> {
    id: &'r str,
    user_name: &'r str,
    emails: Vec<Element<'r>>,
    groups: Vec<Element<'r>>,
    members: Vec<Element<'r>>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Element<'r> {
    value: &'r str,
    display: &'r str,
}

impl Scim {
    pub async fn open(setup: &Setup, gateway: &Gateway) -> Result<Self> {
        let mut connection = gateway.connect().await?;
        let population = Population(setup.users);
        let mut id_at = async |path: &str| -> Result<String> {
            let body = connection.get(path).await?;
            let list: List<'_> = serde_json::from_slice(&body)?;
            Ok(list.only()?.id.to_owned())
        };

        let group = id_at("/scim/v2/Groups?filter=displayName+eq+%22big%22&attributes=id").await?;
        let joiner = id_at(&lookup_path(population.joiner())).await?;
        Ok(Self {
            connection,
            population,
            big_group: format!("/scim/v2/Groups/{group}"),
            joiner,
        })
    }

    /// Returns the new user's id.
    pub async fn post(&mut self, name: &str) -> Result<String> {
        let user = format!(
            r#"{{"schemas":["{USER_SCHEMA}"],"userName":"{name}","externalId":"{name}",
            "active":true,"displayName":"Ada Lovelace","title":"Engineer",
            "name":{{"formatted":"Ada Lovelace","givenName":"Ada","familyName":"Lovelace"}},
            "emails":[{{"value":"{name}@example.test","type":"work","primary":true}}],
            "phoneNumbers":[{{"value":"+1 555 0100","type":"work"}}],
            "{ENTERPRISE_SCHEMA}":{{"department":"Engines"}}}}"#
        );
        let body = self
            .connection
            .send(Method::POST, "/scim/v2/Users", user, 201)
            .await?;

        let user: Resource<'_> = serde_json::from_slice(&body)?;
        let is_right = user.user_name == name && user.mail()?.starts_with(name);
        ensure(is_right, || format!("{name} does not read back"))?;
        Ok(user.id.to_owned())
    }
}

impl Client for Scim {
    fn population(&self) -> Population {
        self.population
    }

    async fn look_up(&mut self, number: usize) -> Result {
        let body = self.connection.get(&lookup_path(number)).await?;
        let list: List<'_> = serde_json::from_slice(&body)?;
        let user = list.only()?;
        let found = self
            .population
            .check(user.user_name, user.mail()?, user.group_names())?;
        ensure(found == number, || {
            format!("user {number} finds {}", user.user_name)
        })
    }

    async fn create(&mut self, name: &str) -> Result {
        self.post(name).await.map(drop)
    }

    async fn set_membership(&mut self, is_member: bool) -> Result {
        let op = if is_member { "add" } else { "remove" };
        let id = &self.joiner;
        let body = patch(&format!(
            r#"{{"op":"{op}","path":"members","value":[{{"value":"{id}"}}]}}"#
        ));
        self.connection
            .send(Method::PATCH, &self.big_group, body, 204)
            .await
            .map(drop)
    }

    async fn walk(&mut self, by_cursor: bool) -> Result {
        let mut seen = SeenUsers::new(self.population);
        let mut served = 0;
        let first = if by_cursor { "cursor=" } else { "startIndex=1" };
        let mut next = Some(first.to_owned());

        while let Some(position) = next {
            let body = self
                .connection
                .get(&format!("/scim/v2/Users?count={PAGE}&{position}"))
                .await?;
            let list: List<'_> = serde_json::from_slice(&body)?;
            for user in &list.resources {
                seen.note(user.user_name, user.mail()?, user.group_names())?;
            }

            served += list.resources.len();
            next = if by_cursor {
                list.next_cursor.map(|cursor| format!("cursor={cursor}"))
            } else if served < list.total_results {
                Some(format!("startIndex={}", served + 1))
            } else {
                None
            };
            let is_full = list.resources.len() == PAGE;
            ensure(is_full || next.is_none(), || {
                format!("the page at {position} is short, yet not the last")
            })?;
        }
        seen.finish()
    }

    async fn read_big_group(&mut self) -> Result {
        let body = self.connection.get(&self.big_group).await?;
        let members = serde_json::from_slice::<Resource<'_>>(&body)?.members;

        let ids: HashSet<&str> = members
            .iter()
            .filter(|member| member.is_resolved())
            .map(|member| member.value)
            .collect();
        let is_right = [members.len(), ids.len()] == [self.population.big_group_size(); 2];
        ensure(is_right, || {
            format!(
                "{} members, of which {} are distinct and resolved",
                members.len(),
                ids.len()
            )
        })
    }

    async fn probe(&mut self) -> Result {
        let body = self
            .connection
            .get("/scim/v2/Users?startIndex=1&count=2")
            .await?;
        let List {
            total_results,
            resources,
            ..
        } = serde_json::from_slice(&body)?;

        for user in &resources {
            self.population
                .check(user.user_name, user.mail()?, user.group_names())?;
        }
        let is_right = (resources.len(), total_results) == (2, self.population.0);
        ensure(is_right, || {
            format!("{} of {total_results} users", resources.len())
        })
    }
}

impl List<'_> {
    fn only(&self) -> Result<&Resource<'_>> {
        match (self.total_results, self.resources.as_slice()) {
            (1, [only]) => Ok(only),
            (total, all) => Err(format!("{} of {total} results instead of one", all.len()).into()),
        }
    }
}

impl Resource<'_> {
    fn mail(&self) -> Result<&str> {
        match self.emails.first() {
            Some(email) if self.id.len() == ID_LENGTH => Ok(email.value),
            _ => Err(format!("{} lacks an id or an address", self.user_name).into()),
        }
    }

    fn group_names(&self) -> impl Iterator<Item = &str> {
        self.groups.iter().map(|group| {
            if group.is_resolved() {
                group.display
            } else {
                "unresolved"
            }
        })
    }
}

impl Element<'_> {
    fn is_resolved(&self) -> bool {
        self.value.len() == ID_LENGTH && !self.display.is_empty()
    }
}

pub fn patch(operation: &str) -> String {
    format!(r#"{{"schemas":["{PATCH_SCHEMA}"],"Operations":[{operation}]}}"#)
}

fn lookup_path(number: usize) -> String {
    format!(
        "/scim/v2/Users?filter=userName+eq+%22{}%22",
        population::name(number)
    )
}
