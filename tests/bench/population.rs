//! What tests/lab/population.awk put into the directory, which every reply is checked against.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};

use ldap3::Mod;

use crate::ldap::Connection;
use crate::setup::{Setup, Transport};
use crate::{Result, ensure};

pub const BASE: &str = "dc=example,dc=test";
pub const PEOPLE: &str = "ou=People,dc=example,dc=test";
pub const BIG_GROUP: &str = "cn=big,ou=Groups,dc=example,dc=test";
const SMALL_GROUP_SIZE: usize = 3;
/// The prefix of the name of every user that a run creates.
const VISITOR: &str = "visitor";

/// How many users the directory holds. They are numbered from 1.
#[derive(Clone, Copy)]
pub struct Population(pub usize);

/// The users that a walk has returned so far.
pub struct SeenUsers {
    population: Population,
    numbers: HashSet<usize>,
    visitors: HashSet<String>,
}

impl Population {
    pub fn big_group_size(self) -> usize {
        self.0.div_ceil(2)
    }

    /// The one user who joins and leaves the big group.
    pub fn joiner(self) -> usize {
        self.0
    }

    /// Checks a user, whose groups are given by name, and returns the user's number.
    pub fn check<'g>(
        self,
        name: &str,
        mail: &str,
        groups: impl Iterator<Item = &'g str>,
    ) -> Result<usize> {
        let number = name
            .strip_prefix("user")
            .and_then(|digits| digits.parse().ok());
        let number = number
            .filter(|number| (1..=self.0).contains(number))
            .ok_or_else(|| format!("who is {name}?"))?;
        ensure(mail.strip_suffix("@example.test") == Some(name), || {
            format!("{name} has the address {mail}")
        })?;

        let mut groups: Vec<&str> = groups.collect();
        groups.sort_unstable();
        let is_right = match groups.as_slice() {
            [] => number > self.big_group_size(),
            ["big"] => {
                (SMALL_GROUP_SIZE + 1..=self.big_group_size()).contains(&number)
                    || number == self.joiner()
            }
            ["big", "small"] => number <= SMALL_GROUP_SIZE,
            _ => false,
        };
        ensure(is_right, || format!("{name} has the groups {groups:?}"))?;
        Ok(number)
    }
}

impl SeenUsers {
    pub fn new(population: Population) -> Self {
        Self {
            population,
            numbers: HashSet::with_capacity(population.0),
            visitors: HashSet::new(),
        }
    }

    pub fn note<'g>(
        &mut self,
        name: &str,
        mail: &str,
        groups: impl Iterator<Item = &'g str>,
    ) -> Result {
        let is_new = if name.starts_with(VISITOR) {
            self.visitors.insert(name.to_owned())
        } else {
            let number = self.population.check(name, mail, groups)?;
            self.numbers.insert(number)
        };
        ensure(is_new, || format!("the walk repeats {name}"))
    }

    pub fn finish(self) -> Result {
        let skipped = self.population.0 - self.numbers.len();
        ensure(skipped == 0, || format!("the walk skips {skipped} users"))
    }
}

pub fn name(number: usize) -> String {
    format!("user{number:06}")
}

pub fn new_name() -> String {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    format!("{VISITOR}{:07}", NEXT.fetch_add(1, Ordering::Relaxed))
}

pub fn dn(name: &str) -> String {
    format!("uid={name},{PEOPLE}")
}

/// Undoes what a job has left, or an interrupted run on a directory that was kept.
pub async fn restore(setup: &Setup) -> Result {
    let mut connection = Connection::open(setup, Transport::Plain).await?;
    let visitors = connection
        .all(&format!("(uid={VISITOR}*)"), &["1.1"])
        .await?;
    let ldap = &mut connection.ldap;
    for visitor in visitors {
        ldap.delete(&visitor.dn).await?.success()?;
    }

    let joiner = dn(&name(Population(setup.users).joiner()));
    if ldap.compare(BIG_GROUP, "member", &joiner).await?.equal()? {
        let leave = Mod::Delete("member", [joiner.as_str()].into());
        ldap.modify(BIG_GROUP, vec![leave]).await?.success()?;
    }

    // The refint overlay works through the deletes afterwards, which would slow the next job down.
    setup.slapd.wait_until_idle().await
}
