//! Typed operations on the resources of one directory: get, list, create, replace, patch and delete.
//! Nothing here knows HTTP or SCIM's routes.

mod caller;
mod commit;
mod coordination;
mod error;
mod finder;
mod inventory;
mod leavers;
mod link;
mod locks;
mod plan;
mod read;
mod references;
mod reversal;
mod seal;
mod write;

use std::sync::Arc;
use std::time::Duration;

use aws_lc_rs::hmac;
use secrecy::SecretString;
use uuid::Uuid;

pub use caller::{Access, Caller, GroupPatchReply, Mode, Scope};
pub use commit::{Commit, CommitObserver, CommitOutcome, EntryNames, EntryState, Member};
pub use coordination::Coordination;
pub use inventory::{Account, AccountState, Grant, GrantKind};
pub use leavers::{Cleanup, Leaver};
pub use link::{Invitation, InvitationMode, Link, LinkSigner};
pub use plan::{PurgeRule, random_password, reference_in};
pub use read::{CacheUsage, Cursors, Representation, Row};
pub use reversal::{
    Creation, Identity, Name, Part, PastChange, Reversal, ValueChange, Verdict, slot_of,
};
pub use write::{
    Acceptance, Counts, GuardedWrite, Parsed, PlanObserver, WriteGuard, WriteRecord, WriteTarget,
    Written,
};

use crate::directory::{Directory, Executor, Log, Simulation};
use crate::ldap::Filter;
use crate::ldap::identifier::IdAttributes;
use crate::mapping::{Mapping, ResourceMapping};
use crate::scim::normalize::Skipped;
use crate::scim::patch::Operation;
use crate::scim::{self, Error, Query, Resource};
use finder::Finder;
use plan::{Change, PlanningNotes};
use read::{Cache, Lists, LookupBatcher, ReadContext, Reader};
use seal::Sealer;
use write::{WriteLoop, Writer};

const MAX_WARNINGS: usize = 100;

/// One tenant: a directory, its mapping and its cache.
pub struct Gateway {
    directory: Directory,
    mapping: Arc<Mapping>,
    bulk_limits: scim::bulk::Limits,
    coordination: Arc<Coordination>,
    cache: Option<Cache>,
    lists: Lists,
    batcher: LookupBatcher,
    sealer: Sealer,
    links: LinkSigner,
}

/// The settings of a gateway besides its directory and its mapping.
#[derive(Clone)]
pub struct Settings {
    /// Zero turns the cache off.
    pub cache_ttl: Duration,
    pub cache_bytes: u64,
    pub bulk: scim::bulk::Limits,
    /// Signs cursors, rename marks and links. It is the same on every replica, and different for each tenant.
    pub cursor_key: hmac::Key,
    pub invitations: InvitationMode,
}

/// One caller's use of a gateway, usually for one request.
///
/// Dropping the future of a write interrupts it, so a server runs each in a task of its own.
pub struct Session<'g> {
    gateway: &'g Gateway,
    finder: Finder<'g>,
    reader: Reader<'g>,
    executor: Executor,
    guard: Option<&'g dyn WriteGuard>,
    plan_observer: Option<Arc<dyn PlanObserver>>,
    commit_observer: Option<Arc<dyn CommitObserver>>,
    last_write: WriteRecord,
    skipped: Vec<String>,
    warnings: Vec<String>,
}

/// What a session did, for logs and metrics.
#[derive(Clone, Debug, Default)]
pub struct Trace {
    /// A resource type's name or a fixed word such as `Bulk`, never the client's own text.
    pub resource: Option<String>,
    pub ldap: Log,
    /// Attributes that are not mapped, references that name nothing, and values that did not fit.
    pub skipped: Vec<String>,
    /// What the administrator should know. It may name entries that the client must not see.
    pub warnings: Vec<String>,
    /// `None` when the cache was not asked.
    pub is_cache_hit: Option<bool>,
}

impl Gateway {
    pub fn new(
        directory: Directory,
        mapping: Arc<Mapping>,
        settings: Settings,
        coordination: Arc<Coordination>,
    ) -> Self {
        let has_cache = !settings.cache_ttl.is_zero();
        Self {
            cache: has_cache.then(|| Cache::new(settings.cache_ttl, settings.cache_bytes)),
            sealer: Sealer::new(&settings.cursor_key),
            links: LinkSigner::new(&settings.cursor_key, settings.invitations),
            lists: Lists::new(
                directory.settings(),
                settings.cursor_key,
                coordination.clone(),
            ),
            batcher: LookupBatcher::new(&mapping),
            bulk_limits: settings.bulk,
            directory,
            mapping,
            coordination,
        }
    }

    /// `base_url` is the start of every `meta.location`.
    pub fn session<'g>(
        &'g self,
        caller: &'g Caller,
        base_url: &'g Arc<str>,
        guard: Option<&'g dyn WriteGuard>,
    ) -> Session<'g> {
        Session {
            gateway: self,
            finder: self.finder(),
            reader: Reader {
                context: ReadContext {
                    caller,
                    base_url,
                    batcher: Some(&self.batcher),
                },
                cache: self.cache.as_ref(),
                lists: &self.lists,
                coordination: &self.coordination,
                is_cache_hit: None,
            },
            executor: self.directory.executor(),
            guard,
            plan_observer: None,
            commit_observer: None,
            last_write: WriteRecord::default(),
            skipped: Vec::new(),
            warnings: Vec::new(),
        }
    }

    /// A session that writes nothing. Its trace holds every step that it planned and every search
    /// that it needed, since it shares none with the cache or with other requests.
    pub fn dry_run<'g>(&'g self, caller: &'g Caller, base_url: &'g Arc<str>) -> Session<'g> {
        let mut session = self.session(caller, base_url, None);
        session.executor = self.directory.dry_executor();
        session.reader.cache = None;
        session.reader.context.batcher = None;
        session.finder.searcher.log.keep_all();
        session
    }

    /// An empty simulation of this gateway's directory.
    pub fn new_simulation(&self) -> Arc<Simulation> {
        let types = self.mapping.types.iter();
        let ids = types.flat_map(|resource_type| resource_type.ids.0.clone());
        Arc::new(Simulation::new(IdAttributes(ids.collect())))
    }

    /// Checks that the directory answers now.
    pub async fn probe(&self) -> Result<(), Error> {
        let base_dn = &self.directory.settings().base_dn;
        let mut searcher = self.directory.searcher();
        match searcher.entry(base_dn, Filter::Always, &[]).await? {
            Some(_) => Ok(()),
            None => Err(error::missing_container(base_dn)),
        }
    }

    /// Every account in scope, and those with one of the ids in `also` that lie outside it.
    pub async fn inventory(&self, also: &[Uuid]) -> Result<Vec<Account>, Error> {
        inventory::accounts(&mut self.finder(), also).await
    }

    /// The entry with this id, or else with this DN, as it is now.
    pub async fn entry_state(
        &self,
        resource_type: &ResourceMapping,
        names: &EntryNames,
    ) -> Result<Option<EntryState>, Error> {
        EntryState::read(&mut self.finder(), resource_type, names).await
    }

    /// The entries that the clean-up may apply to.
    pub async fn leavers(&self, cleanup: Cleanup) -> Result<Vec<Leaver<'_>>, Error> {
        leavers::find(&mut self.finder(), cleanup).await
    }

    pub fn directory(&self) -> &Directory {
        &self.directory
    }

    pub fn mapping(&self) -> &Mapping {
        &self.mapping
    }

    pub fn links(&self) -> &LinkSigner {
        &self.links
    }

    /// The resource type whose entries get one-time links.
    pub fn invitees(&self) -> Result<&ResourceMapping, Error> {
        let mut types = self.mapping.types.iter();
        types.find(|it| it.takes_invitations()).ok_or_else(|| {
            scim::ErrorKind::Configuration
                .error("Links need a [User] in the mapping that has `marks` and is not read-only.")
        })
    }

    pub fn bulk_limits(&self) -> scim::bulk::Limits {
        self.bulk_limits
    }

    pub fn cache_usage(&self) -> CacheUsage {
        self.cache.as_ref().map(Cache::usage).unwrap_or_default()
    }

    fn finder(&self) -> Finder<'_> {
        Finder {
            mapping: &self.mapping,
            base_dn: &self.directory.settings().base_dn,
            sealer: &self.sealer,
            links: &self.links,
            searcher: self.directory.searcher(),
        }
    }
}

impl<'g> Session<'g> {
    /// Sends this session's writes to the simulation, and lets its reads see them. It shares no read
    /// with the cache or with other requests, which must not see them.
    pub fn simulate(&mut self, simulation: Arc<Simulation>) {
        self.finder.searcher.simulate(simulation);
        self.reader.cache = None;
        self.reader.context.batcher = None;
    }

    pub async fn get(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: &str,
        query: Query,
    ) -> Result<Representation, Error> {
        self.reader
            .read(&mut self.finder, Some(resource_type), Some(id), query)
            .await
    }

    /// One page of a list. Without a type, the list holds all types that the caller may read.
    pub async fn list(
        &mut self,
        resource_type: Option<&'g ResourceMapping>,
        query: Query,
    ) -> Result<Representation, Error> {
        self.reader
            .read(&mut self.finder, resource_type, None, query)
            .await
    }

    /// Creates a resource, and reads it back as `query` projects it.
    pub async fn create(
        &mut self,
        resource_type: &'g ResourceMapping,
        resource: Parsed<Resource>,
        query: &Query,
    ) -> Result<Written, Error> {
        let _write = self.gateway.coordination.begin_write();
        let mut writer = self.writer(resource_type);
        let outcome = writer.create(resource, query).await;

        let notes = writer.into_notes();
        self.record(notes);
        outcome
    }

    /// Replaces a resource. With a query, it is read back as that projects it.
    pub async fn replace(
        &mut self,
        target: WriteTarget<'_, 'g>,
        resource: Parsed<Resource>,
        query: Option<&Query>,
    ) -> Result<Written, Error> {
        self.update(target, resource.map(Change::Replace), query)
            .await
    }

    /// Applies PATCH operations. With a query, the resource is read back as that projects it.
    pub async fn patch(
        &mut self,
        target: WriteTarget<'_, 'g>,
        operations: Parsed<Vec<Operation<'g>>>,
        query: Option<&Query>,
    ) -> Result<Written, Error> {
        self.update(target, operations.map(Change::Patch), query)
            .await
    }

    /// Retires, disables or removes a resource, as its type's `on_delete` says.
    pub async fn delete(&mut self, target: WriteTarget<'_, 'g>) -> Result<Written, Error> {
        let _write = self.gateway.coordination.begin_write();
        let mut writer = self.writer(target.resource_type);
        let outcome = writer.delete(target).await;

        let notes = writer.into_notes();
        self.record(notes);
        outcome
    }

    /// Takes back what an earlier write did to one entry, and says what became of each part.
    pub async fn revert(&mut self, reversal: &Reversal<'_>) -> Result<Vec<Verdict>, Error> {
        let gateway = self.gateway;
        // The planner finds the entry's own type.
        let Some(any_type) = gateway.mapping.types.first() else {
            return Err(scim::ErrorKind::Configuration.error("The mapping has no resource type."));
        };
        let _write = gateway.coordination.begin_write();
        let mut writer = self.writer(any_type);
        let outcome = writer.revert(reversal).await;

        let notes = writer.into_notes();
        self.record(notes);
        outcome
    }

    /// Applies a clean-up to one entry, or says why not.
    pub async fn clean_up(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
        cleanup: Cleanup,
    ) -> Result<(), Error> {
        let _write = self.gateway.coordination.begin_write();
        let mut writer = self.writer(resource_type);
        let outcome = writer.clean_up(id, cleanup).await;

        let notes = writer.into_notes();
        self.record(notes);
        outcome
    }

    /// Makes an invitation for the user with this `userName`, login or id. Only an administrator may
    /// cause this, since the account may have a password.
    pub async fn invite(&mut self, name: &str) -> Result<Invitation, Error> {
        let users = self.gateway.invitees()?;
        let id = self.finder.user_named(users, name).await?;

        let _write = self.gateway.coordination.begin_write();
        let mut writer = self.writer(users);
        let outcome = writer.invite(id).await;

        let notes = writer.into_notes();
        self.record(notes);
        outcome
    }

    /// The names by which the invited account signs in. It writes nothing, and fails with `NotFound`
    /// if the invitation has ended.
    pub async fn logins(&mut self, invitation: &Invitation) -> Result<Vec<String>, Error> {
        let mut writer = self.writer(self.gateway.invitees()?);
        let outcome = writer.logins(invitation).await;

        let notes = writer.into_notes();
        self.record(notes);
        outcome
    }

    /// Sets the invited account's password, which ends the invitation.
    pub async fn accept(
        &mut self,
        invitation: &Invitation,
        password: &SecretString,
    ) -> Result<Acceptance, Error> {
        let _write = self.gateway.coordination.begin_write();
        let mut writer = self.writer(self.gateway.invitees()?);
        let outcome = writer.accept(invitation, password).await;

        let notes = writer.into_notes();
        self.record(notes);
        outcome
    }

    /// From now on, the observer hears of each plan before it is sent to the directory.
    pub fn announce_plans_to(&mut self, observer: Arc<dyn PlanObserver>) {
        self.plan_observer = Some(observer);
    }

    /// From now on, the observer hears what each plan changes, unless this session only pretends.
    pub fn report_commits_to(&mut self, observer: Arc<dyn CommitObserver>) {
        if self.executor.is_live() && !self.finder.searcher.is_simulated() {
            self.commit_observer = Some(observer);
        }
    }

    /// What the last write did. A second call returns an empty record.
    pub fn take_write_record(&mut self) -> WriteRecord {
        std::mem::take(&mut self.last_write)
    }

    /// Checks that a connection to the directory can be had.
    pub async fn check_connection(&mut self) -> Result<(), Error> {
        self.finder.searcher.server().await?;
        Ok(())
    }

    pub fn into_trace(self) -> Trace {
        Trace {
            resource: None,
            ldap: self.finder.searcher.log,
            skipped: self.skipped,
            warnings: self.warnings,
            is_cache_hit: self.reader.is_cache_hit,
        }
    }

    async fn update(
        &mut self,
        target: WriteTarget<'_, 'g>,
        change: Parsed<Change<'g>>,
        query: Option<&Query>,
    ) -> Result<Written, Error> {
        // Even a write that changes nothing has read something newer than the cache may hold.
        let _write = self.gateway.coordination.begin_write();
        let mut writer = self.writer(target.resource_type);
        let outcome = writer.update(target, change, query).await;

        let notes = writer.into_notes();
        self.record(notes);
        outcome
    }

    fn writer(&mut self, resource_type: &'g ResourceMapping) -> Writer<'_, 'g> {
        let gateway = self.gateway;
        let context = ReadContext {
            batcher: None,
            ..self.reader.context
        };
        Writer {
            write_loop: WriteLoop::new(
                &mut self.finder,
                &mut self.executor,
                context,
                resource_type,
                &gateway.coordination,
                self.guard,
                self.plan_observer.as_deref(),
            )
            .reporting_to(self.commit_observer.as_deref()),
            lock_timeout: gateway.directory.settings().queue_timeout,
        }
    }

    fn record(&mut self, notes: PlanningNotes) {
        let mut journal = self.executor.take_journal();
        let mut previewed = None;
        if self.finder.searcher.is_simulated() {
            previewed = Some(std::mem::take(&mut journal).done);
        }
        self.last_write = WriteRecord {
            id: notes.id,
            dn: notes.dn,
            summary: notes.summary,
            references: notes.references,
            lookalikes: notes.lookalikes,
            doubts: notes.doubts,
            unwanted_members: notes.unwanted_members,
            invitation: notes.invitation,
            journal,
            previewed,
            ..WriteRecord::default()
        };

        for warning in &notes.warnings {
            tracing::warn!(?warning, "a write needs the administrator's attention");
        }
        self.warnings.extend(notes.warnings);
        self.warnings.truncate(MAX_WARNINGS);
        self.skipped.extend_from_slice(notes.skipped.names());
        self.skipped.truncate(Skipped::MAX_NAMES);
    }
}
