//! SCIM operations on one directory: list, get, create, replace, patch, delete and bulk, with
//! references, the cache and the safeguards.

mod bulk;
mod cache;
mod call;
mod caller;
mod coordination;
mod discovery;
mod fault;
mod find;
mod follow;
mod message;
mod read;
mod route;
mod write;

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use tokio::sync::Semaphore;

pub use cache::CacheUsage;
pub use caller::{Access, Caller, GroupPatchReply, Scope};
pub use coordination::Coordination;
pub use message::{Attempt, Oversight, Reply, Request, Trace};
pub use read::{Cursors, Row};
pub use route::RouteKind;
pub use write::random_password;

use crate::directory::Directory;
use crate::ldap::Filter;
use crate::mapping::Mapping;
use crate::scim::{self, Error};
use cache::Cache;
use call::Call;
use read::{Company, Walks};

/// One tenant: a directory, its mapping and its cache.
pub struct Gateway {
    directory: Directory,
    mapping: Arc<Mapping>,
    settings: Settings,
    coordination: Arc<Coordination>,
    cache: Option<Cache>,
    walks: Walks,
    company: Company,
    /// Keeps searches of everything from taking all connections.
    scans: Semaphore,
}

#[derive(Clone)]
pub struct Settings {
    /// Zero turns the cache off.
    pub cache_ttl: Duration,
    pub cache_bytes: u64,
    pub bulk: scim::bulk::Limits,
    /// Signs cursors. The same on every replica, and different for each tenant.
    pub cursor_key: hmac::Key,
}

impl Gateway {
    pub fn new(
        directory: Directory,
        mapping: Arc<Mapping>,
        settings: Settings,
        coordination: Arc<Coordination>,
    ) -> Self {
        Self {
            cache: (!settings.cache_ttl.is_zero())
                .then(|| Cache::new(settings.cache_ttl, settings.cache_bytes)),
            walks: Walks::new(),
            company: Company::new(&mapping),
            scans: Semaphore::new(directory.settings().pool_size.div_ceil(4).max(1)),
            directory,
            mapping,
            settings,
            coordination,
        }
    }

    /// Routes, checks scopes, and answers everything under the base path, errors too.
    /// Dropping the future interrupts a write, so the caller runs a write in a task of its own.
    pub async fn handle(&self, request: Request) -> (Reply, Trace) {
        let mut call = Call::new(self, &request);
        let reply = call.answer().await.unwrap_or_else(Reply::from);
        (reply, call.into_trace())
    }

    /// Whether the directory answers now.
    pub async fn probe(&self) -> Result<(), Error> {
        let base_dn = &self.directory.settings().base_dn;
        match self
            .directory
            .searcher(false)
            .entry(base_dn, Filter::Always, &[])
            .await?
        {
            Some(_) => Ok(()),
            None => Err(fault::missing_container(base_dn)),
        }
    }

    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    pub fn mapping(&self) -> &Mapping {
        &self.mapping
    }

    pub fn cache_usage(&self) -> CacheUsage {
        self.cache.as_ref().map(Cache::usage).unwrap_or_default()
    }
}
