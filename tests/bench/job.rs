//! The jobs that are done both ways, and the share of the direct rate that each must reach.

use crate::Result;
use crate::population::{self, Population};

pub const PAGE: usize = 100;

/// A task that is timed both directly in LDAP and through the gateway.
#[derive(Clone, Copy, PartialEq)]
pub enum Job {
    Lookup,
    Cached,
    Create,
    Member,
    Walk,
    Cursor,
    Group,
    Probe,
}

/// One client of the directory or of the gateway. Every method checks what comes back.
pub trait Client {
    fn population(&self) -> Population;
    async fn look_up(&mut self, number: usize) -> Result;
    async fn create(&mut self, name: &str) -> Result;
    async fn set_membership(&mut self, is_member: bool) -> Result;
    async fn walk(&mut self, by_cursor: bool) -> Result;
    async fn read_big_group(&mut self) -> Result;
    /// Okta's connection test: two users, and how many there are.
    async fn probe(&mut self) -> Result;
}

impl Job {
    pub const ALL: [Self; 8] = [
        Self::Lookup,
        Self::Cached,
        Self::Create,
        Self::Member,
        Self::Walk,
        Self::Cursor,
        Self::Group,
        Self::Probe,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Lookup => "lookup",
            Self::Cached => "cached",
            Self::Create => "create",
            Self::Member => "member",
            Self::Walk => "walk",
            Self::Cursor => "cursor",
            Self::Group => "group",
            Self::Probe => "probe",
        }
    }

    pub fn clients(self) -> usize {
        if self.has_bare_form() { 16 } else { 1 }
    }

    /// Whether the job is also compared with its first LDAP operation alone.
    pub fn has_bare_form(self) -> bool {
        matches!(self, Self::Lookup | Self::Cached | Self::Create)
    }

    /// The ratio that must be reached, and the one aimed for.
    pub fn target(self) -> Option<(f64, f64)> {
        match self {
            Self::Lookup | Self::Create | Self::Member => Some((0.7, 0.9)),
            Self::Cached => Some((3.0, 5.0)),
            Self::Walk => Some((0.25, 0.5)),
            Self::Cursor | Self::Group | Self::Probe => None,
        }
    }

    pub async fn once(self, client: &mut impl Client) -> Result {
        let population = client.population();
        match self {
            Self::Lookup => client.look_up(fastrand::usize(1..=population.0)).await,
            Self::Cached => client.look_up(population.big_group_size()).await,
            Self::Create => client.create(&population::new_name()).await,
            Self::Member => {
                client.set_membership(true).await?;
                client.set_membership(false).await
            }
            Self::Walk | Self::Cursor => client.walk(self == Self::Cursor).await,
            Self::Group => client.read_big_group().await,
            Self::Probe => client.probe().await,
        }
    }
}
