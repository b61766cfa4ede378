//! PUT and PATCH, as the smallest change that makes the entry what was asked for.

use serde_json::Value;
use uuid::Uuid;

use super::links::Wish;
use super::{Order, Retry, password};
use crate::gateway::call::Call;
use crate::gateway::read::View;
use crate::gateway::{GroupPatchReply, Reply};
use crate::ldap::{Entry, Step};
use crate::mapping::{Draft, Intent, Mark, ResourceMapping, Roles, Selection};
use crate::scim::patch::{self, Operation};
use crate::scim::{Address, Error, Projection, Query, Resource, ScimType, normalize};

pub enum Change<'g> {
    Replace(Resource),
    Patch(Vec<Operation<'g>>),
}

impl<'g> Call<'g> {
    pub(super) async fn update(&mut self, order: &Order<'_, 'g>, id: Uuid) -> Result<Reply, Error> {
        let kind = order.kind;
        let query = match self.change_as_ordered(order, id).await {
            Ok(query) => query,
            // A client retries after a 503, and the others say that the disable itself cannot be done.
            Err(error)
                if ![404, 412, 501, 503].contains(&error.status)
                    && patch::asks_to_disable(&kind.scim, order.body) =>
            {
                self.disable(kind, id, order.if_match).await?;
                return Err(despite_disable(error));
            }
            Err(error) => return Err(error),
        };
        let is_list_patch = order.method == "PATCH" && kind.name() == "Group";
        if is_list_patch
            && !query.is_projected()
            && self.caller.group_patch_reply == GroupPatchReply::Empty
        {
            return Ok(Reply::empty(204));
        }
        self.read_back(kind, id, &query).await
    }

    /// Sets the flag and does nothing else, so that nothing else can stand in its way.
    pub(super) async fn disable(
        &mut self,
        kind: &'g ResourceMapping,
        id: Uuid,
        if_match: Option<&str>,
    ) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self.read_for_draft(kind, id, kind.visible()).await?;
            let mut draft = Draft::new(
                kind,
                entry,
                Intent::Patch,
                self.server_for(kind).await?,
                self.now(),
            );
            draft.is_conditional = self.check_version(kind, id, if_match).await?;
            draft.set_active(false)?;
            if self.commit(draft, &mut retry).await? {
                return Ok(());
            }
        }
    }

    pub(super) async fn change(
        &mut self,
        kind: &'g ResourceMapping,
        id: Uuid,
        change: &Change<'g>,
        if_match: Option<&str>,
    ) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self.read_settled(kind, id, kind.visible()).await?;
            let is_conditional = self.check_version(kind, id, if_match).await?;
            let mut draft =
                Box::pin(self.draft_change(kind, id, entry, change, &mut retry)).await?;
            draft.is_conditional = is_conditional;
            self.refuse_skipped_if_strict()?;
            if self.commit(draft, &mut retry).await? {
                return Ok(());
            }
        }
    }

    async fn change_as_ordered(&mut self, order: &Order<'_, 'g>, id: Uuid) -> Result<Query, Error> {
        let (scim, query) = (&order.kind.scim, Query::from_url(order.query)?);
        let change = match order.method {
            "PUT" => Change::Replace(normalize::resource(scim, order.body, &mut self.skipped)?),
            _ => Change::Patch(patch::read(scim, order.body, &mut self.skipped)?),
        };
        self.change(order.kind, id, &change, order.if_match).await?;
        Ok(query)
    }

    async fn draft_change(
        &mut self,
        kind: &'g ResourceMapping,
        id: Uuid,
        entry: Entry,
        change: &Change<'g>,
        retry: &mut Retry,
    ) -> Result<Draft<'g>, Error> {
        let (resource, intent) = match change {
            Change::Replace(resource) => (resource.clone(), Intent::Replace),
            Change::Patch(operations) => (
                self.patched(kind, id, &entry, operations).await?,
                Intent::Patch,
            ),
        };
        let mut draft = Draft::new(
            kind,
            entry,
            intent,
            self.server_for(kind).await?,
            self.now(),
        );
        let claims = draft.set_values(&resource, &mut self.skipped)?;
        if let Some(is_active) = resource.get("active").and_then(Value::as_bool) {
            draft.set_active(is_active)?;
        }
        retry.may_lack_password = draft.enables() && !resource.contains_key("password");
        match resource.get("password") {
            Some(Value::String(password)) => draft.set_password(password.as_str().into())?,
            // To remove a password is to make the old one useless.
            Some(_) => draft.scramble_password(password::random_pair()?),
            None if draft.lacks_password() || retry.needs_password => {
                draft.scramble_password(password::random_pair()?)
            }
            None => {}
        }
        self.refuse_taken(&draft, &claims).await?;
        self.settle_name(&mut draft, &claims, retry).await?;
        for link in &kind.links {
            let wish = match change {
                Change::Patch(operations) => self.wish_of(kind, id, link, operations).await?,
                // A PUT that does not mention the members must not empty the group.
                Change::Replace(_)
                    if link.is_multi_valued && link.address.get(&resource).is_none() =>
                {
                    None
                }
                Change::Replace(_) => Some(Wish::exactly(link.address.get(&resource))),
            };
            if let Some(wish) = wish {
                self.draft_link(&mut draft, link, wish).await?;
            }
        }
        if let Some(roles) = Roles::address().get(&resource) {
            self.draft_roles(&mut draft, roles).await?;
        }
        // Access must not be given back to someone whom another gateway has retired meanwhile.
        if kind.retires() && (draft.enables() || !draft.group_steps.is_empty()) {
            let filter = kind
                .ids
                .filter(id)
                .and(kind.marks.filter(&Mark::Retired).negated());
            let dns = vec![draft.entry.dn.clone()];
            draft.later_steps.push(Step::ProveUnmoved {
                dns,
                base: self.base_dn().clone(),
                filter,
            });
        }
        Ok(draft)
    }

    /// The resource after the operations, but without links, and with `active` and `roles` only if
    /// an operation names them.
    async fn patched(
        &mut self,
        kind: &'g ResourceMapping,
        id: Uuid,
        entry: &Entry,
        operations: &[Operation<'g>],
    ) -> Result<Resource, Error> {
        let is_named = |address: &Address| {
            operations
                .iter()
                .any(|operation| address.is(&operation.path))
        };
        let active = Address {
            extension: None,
            name: "active".to_owned(),
        };
        let mut resource = Selection::values(kind).resource(entry, id, self.now());
        if !is_named(&active) {
            resource.shift_remove("active");
        }
        let has_roles = kind.roles.is_some() && is_named(&Roles::address());
        let costly = kind
            .inverses
            .iter()
            .map(|inverse| inverse.address.clone())
            .filter(is_named)
            .chain(has_roles.then(Roles::address));
        for address in costly.collect::<Vec<_>>() {
            let current = self.current(kind, id, &address).await?;
            address.set(&mut resource, address.get(&current).cloned());
        }
        for operation in operations.iter().filter(|operation| {
            !kind
                .links
                .iter()
                .any(|link| link.address.is(&operation.path))
        }) {
            operation.apply(&mut resource)?;
        }
        if is_named(&active) && !resource.contains_key("active") {
            return Err(ScimType::Mutability.error(
                "active cannot be removed, because an account is either enabled or disabled. Set it to true or false.",
            ));
        }
        if has_roles {
            resource
                .entry(Roles::NAME)
                .or_insert(Value::Array(Vec::new()));
        }
        Ok(resource)
    }

    /// A resource with that one attribute, as a client would read it now.
    pub(super) async fn current(
        &mut self,
        kind: &'g ResourceMapping,
        id: Uuid,
        address: &Address,
    ) -> Result<Resource, Error> {
        let view = View::with(
            kind,
            self.caller,
            Projection::new(&kind.scim, &[address.to_string()], &[]),
            &[],
            false,
        );
        let entries: Vec<Entry> = self
            .find(kind, id, kind.visible(), &view.selection.attributes)
            .await?
            .into_iter()
            .collect();
        Ok(self
            .load(&entries, &view)
            .await?
            .pop()
            .unwrap_or_default()
            .to_resource(|_| true))
    }
}

pub fn despite_disable(error: Error) -> Error {
    Error {
        detail: format!(
            "The account is disabled, but the rest of the request failed. {}",
            error.detail
        ),
        ..error
    }
}
