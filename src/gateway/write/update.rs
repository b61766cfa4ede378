//! PUT and PATCH, as the smallest change that makes the entry what was asked for.

use serde_json::Value;
use uuid::Uuid;

use super::references::Wish;
use super::{Order, Retry, password};
use crate::gateway::call::Call;
use crate::gateway::read::View;
use crate::gateway::{GroupPatchReply, Reply};
use crate::ldap::{Entry, Step};
use crate::mapping::{Draft, Intent, Mark, ResourceMapping, Roles, Selection};
use crate::scim::patch::{self, Operation};
use crate::scim::{AttributeKey, Error, Projection, Query, Resource, ScimType, normalize};

pub enum Change<'g> {
    Replace(Resource),
    Patch(Vec<Operation<'g>>),
}

impl<'g> Call<'g> {
    pub(super) async fn update(&mut self, order: &Order<'_, 'g>, id: Uuid) -> Result<Reply, Error> {
        let resource_type = order.resource_type;
        let query = match self.change_as_ordered(order, id).await {
            Ok(query) => query,
            // A client retries after a 503, and the others say that the disable itself cannot be done.
            Err(error)
                if ![404, 412, 501, 503].contains(&error.status())
                    && patch::asks_to_disable(&resource_type.scim, order.body) =>
            {
                self.disable(resource_type, id, order.if_match).await?;
                return Err(despite_disable(error));
            }
            Err(error) => return Err(error),
        };
        let is_list_patch = order.method == "PATCH" && resource_type.name() == "Group";
        if is_list_patch
            && !query.is_projected()
            && self.caller.group_patch_reply == GroupPatchReply::Empty
        {
            return Ok(Reply::empty(204));
        }
        self.read_back(resource_type, id, &query).await
    }

    /// Sets the flag and does nothing else, so that nothing else can stand in its way.
    pub(super) async fn disable(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
        if_match: Option<&str>,
    ) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self
                .read_for_draft(resource_type, id, resource_type.visible())
                .await?;
            let mut draft = Draft::new(
                resource_type,
                entry,
                Intent::Patch,
                self.server_for(resource_type).await?,
                self.now(),
            );
            draft.is_conditional = self.check_version(resource_type, id, if_match).await?;
            draft.set_active(false)?;
            if self.commit(draft, &mut retry).await? {
                return Ok(());
            }
        }
    }

    pub(super) async fn change(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
        change: &Change<'g>,
        if_match: Option<&str>,
    ) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self
                .read_settled(resource_type, id, resource_type.visible())
                .await?;
            let is_conditional = self.check_version(resource_type, id, if_match).await?;
            let mut draft =
                Box::pin(self.draft_change(resource_type, id, entry, change, &mut retry)).await?;
            draft.is_conditional = is_conditional;
            self.refuse_skipped_if_strict()?;
            if self.commit(draft, &mut retry).await? {
                return Ok(());
            }
        }
    }

    async fn change_as_ordered(&mut self, order: &Order<'_, 'g>, id: Uuid) -> Result<Query, Error> {
        let (scim, query) = (&order.resource_type.scim, Query::from_url(order.query)?);
        let change = match order.method {
            "PUT" => Change::Replace(normalize::resource(scim, order.body, &mut self.skipped)?),
            _ => Change::Patch(patch::read(scim, order.body, &mut self.skipped)?),
        };
        self.change(order.resource_type, id, &change, order.if_match)
            .await?;
        Ok(query)
    }

    async fn draft_change(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
        entry: Entry,
        change: &Change<'g>,
        retry: &mut Retry,
    ) -> Result<Draft<'g>, Error> {
        let (resource, intent) = match change {
            Change::Replace(resource) => (resource.clone(), Intent::Replace),
            Change::Patch(operations) => (
                self.patched(resource_type, id, &entry, operations).await?,
                Intent::Patch,
            ),
        };
        let mut draft = Draft::new(
            resource_type,
            entry,
            intent,
            self.server_for(resource_type).await?,
            self.now(),
        );
        let unique_values = draft.set_values(&resource, &mut self.skipped)?;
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
        self.refuse_taken(&draft, &unique_values).await?;
        self.settle_name(&mut draft, &unique_values, retry).await?;
        for reference in &resource_type.references {
            let wish = match change {
                Change::Patch(operations) => {
                    self.wish_of(resource_type, id, reference, operations)
                        .await?
                }
                // A PUT that does not mention the members must not empty the group.
                Change::Replace(_)
                    if reference.is_multi_valued
                        && reference.attribute_key.get(&resource).is_none() =>
                {
                    None
                }
                Change::Replace(_) => Some(Wish::exactly(reference.attribute_key.get(&resource))),
            };
            if let Some(wish) = wish {
                self.draft_link(&mut draft, reference, wish).await?;
            }
        }
        if let Some(roles) = Roles::attribute_key().get(&resource) {
            self.draft_roles(&mut draft, roles).await?;
        }
        // Access must not be given back to someone whom another gateway has retired meanwhile.
        if resource_type.retires() && (draft.enables() || !draft.group_steps.is_empty()) {
            let filter = resource_type
                .ids
                .filter(id)
                .and(resource_type.marks.filter(&Mark::Retired).negated());
            let dns = vec![draft.entry.dn.clone()];
            draft.later_steps.push(Step::VerifyUnmoved {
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
        resource_type: &'g ResourceMapping,
        id: Uuid,
        entry: &Entry,
        operations: &[Operation<'g>],
    ) -> Result<Resource, Error> {
        let is_named = |attribute_key: &AttributeKey| {
            operations
                .iter()
                .any(|operation| attribute_key.is(&operation.path))
        };
        let active = AttributeKey {
            extension: None,
            name: "active".to_owned(),
        };
        let mut resource = Selection::values(resource_type).resource(entry, id, self.now());
        if !is_named(&active) {
            resource.shift_remove("active");
        }
        let has_roles = resource_type.roles.is_some() && is_named(&Roles::attribute_key());
        let costly = resource_type
            .back_references
            .iter()
            .map(|back_reference| back_reference.attribute_key.clone())
            .filter(is_named)
            .chain(has_roles.then(Roles::attribute_key));
        for attribute_key in costly.collect::<Vec<_>>() {
            let current = self.current(resource_type, id, &attribute_key).await?;
            attribute_key.set(&mut resource, attribute_key.get(&current).cloned());
        }
        for operation in operations.iter().filter(|operation| {
            !resource_type
                .references
                .iter()
                .any(|reference| reference.attribute_key.is(&operation.path))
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
        resource_type: &'g ResourceMapping,
        id: Uuid,
        attribute_key: &AttributeKey,
    ) -> Result<Resource, Error> {
        let view = View::with(
            resource_type,
            self.caller,
            Projection::new(&resource_type.scim, &[attribute_key.to_string()], &[]),
            &[],
            false,
        );
        let entries: Vec<Entry> = self
            .find(
                resource_type,
                id,
                resource_type.visible(),
                &view.selection.attributes,
            )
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
