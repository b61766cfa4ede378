//! POST: a new entry, or the revival of a retired one.

use std::time::{Duration, Instant};

use serde_json::Value;
use uuid::Uuid;

use super::references::Wish;
use super::{Order, Retry, password};
use crate::gateway::Reply;
use crate::gateway::call::Call;
use crate::gateway::read::View;
use crate::ldap::{Dn, Entry, Filter, Step};
use crate::mapping::{Draft, Intent, Mark, ResourceMapping, Roles, Selection};
use crate::scim::{Error, Query, Resource, ScimType, normalize};

/// How long another gateway gets to finish a create before its entry counts as abandoned.
const PENDING_PATIENCE: Duration = Duration::from_secs(3);

impl<'g> Call<'g> {
    pub(super) async fn create(&mut self, order: &Order<'_, 'g>) -> Result<Reply, Error> {
        let (resource_type, query) = (order.resource_type, Query::from_url(order.query)?);
        let resource = normalize::resource(&resource_type.scim, order.body, &mut self.skipped)?;
        let name = ["userName", "displayName"]
            .iter()
            .find_map(|name| resource.get(*name)?.as_str());
        let _lock = self.lock(name.map(str::to_lowercase)).await?;
        let (mut retry, started) = (Retry::new(), Instant::now());
        loop {
            let server = self.server_for(resource_type).await?;
            let mut draft = Draft::new(
                resource_type,
                Entry::default(),
                Intent::Create,
                server.clone(),
                self.now(),
            );
            let mut unique_values = draft.set_values(&resource, &mut self.skipped)?;
            if let Some(id) = self.check_claims(&draft, &unique_values).await? {
                let entry = match self
                    .read_for_draft(resource_type, id, resource_type.filter.clone())
                    .await
                {
                    Err(error) if error.status() == 404 => None,
                    entry => Some(entry?),
                };
                let is_ready = |entry: &Entry| {
                    resource_type.marks.is_hidden(entry)
                        && (!resource_type.marks.has(entry, &Mark::Pending)
                            || started.elapsed() > PENDING_PATIENCE)
                };
                let Some(entry) = entry.filter(is_ready) else {
                    retry.pause().await?;
                    continue;
                };
                refuse_another_person(resource_type, &entry, id, &resource)?;
                if self.settle_rename(resource_type, &entry).await? && !self.request.is_dry_run {
                    continue;
                }
                draft = Draft::new(resource_type, entry, Intent::Create, server, self.now());
                unique_values = draft.set_values(&resource, &mut self.skipped)?;
                self.refuse_taken(&draft, &unique_values).await?;
            }
            self.draft_account(&mut draft, &resource)?;
            self.settle_name(&mut draft, &unique_values, &retry).await?;
            for reference in &resource_type.references {
                self.draft_link(
                    &mut draft,
                    reference,
                    Wish::exactly(reference.attribute_key.get(&resource)),
                )
                .await?;
            }
            self.draft_first_groups(&mut draft, Roles::attribute_key().get(&resource))
                .await?;
            self.refuse_skipped_if_strict()?;
            // What a revival takes away, the retirement has taken already.
            self.progress.planned = 0;
            let (dn, is_new) = (draft.entry.dn.clone(), draft.is_new());
            self.progress.dn = Some(dn.clone());
            if self.commit(draft, &mut retry).await? {
                return self.show_created(resource_type, &dn, is_new, &query).await;
            }
        }
    }

    fn draft_account(&self, draft: &mut Draft<'g>, resource: &Resource) -> Result<(), Error> {
        draft.set_active(
            resource
                .get("active")
                .and_then(Value::as_bool)
                .unwrap_or(true),
        )?;
        match resource.get("password").and_then(Value::as_str) {
            Some(password) => draft.set_password(password.into())?,
            // An abandoned entry may hold the password of the request that began it.
            None if draft.lacks_password()
                || draft
                    .resource_type
                    .marks
                    .has(&draft.original, &Mark::Pending) =>
            {
                draft.scramble_password(password::random_pair()?)
            }
            None => {}
        }
        Ok(())
    }

    async fn show_created(
        &mut self,
        resource_type: &'g ResourceMapping,
        dn: &Dn,
        is_new: bool,
        query: &Query,
    ) -> Result<Reply, Error> {
        if self.request.is_dry_run {
            return Ok(Reply {
                location: Some(self.location(resource_type, Uuid::nil())),
                ..Reply::empty(201)
            });
        }
        let view = View::new(resource_type, self.caller, query);
        if let Some(entry) = self
            .searcher
            .entry(dn, resource_type.filter.clone(), &view.selection.attributes)
            .await?
        {
            self.progress.id = Some(resource_type.id_of(&entry)?);
            return self.reply_with(201, entry, &view).await;
        }
        if self
            .searcher
            .entry(dn, Filter::Always, &[])
            .await?
            .is_none()
        {
            return Err(Error::unavailable(
                format!(
                    "{dn} was created, but the directory does not show it. If it stays so, let the \
                     gateway's account read it."
                ),
                5,
            ));
        }
        if is_new {
            self.searcher
                .step(&Step::Delete {
                    dn: dn.clone(),
                    held: Default::default(),
                })
                .await?;
        }
        let detail = format!(
            "The {} was not created, because it would not match the mapping's filter {}. Send the \
             values that the filter asks for, or compute them.",
            resource_type.name(),
            resource_type.filter
        );
        Err(ScimType::InvalidValue.error(detail))
    }
}

/// A login name can pass to someone else, who must not inherit the entry and all that hangs on its id.
fn refuse_another_person(
    resource_type: &ResourceMapping,
    entry: &Entry,
    id: Uuid,
    resource: &Resource,
) -> Result<(), Error> {
    let stored = Selection::new(resource_type, |attribute_key| {
        attribute_key.name == "externalId"
    })
    .resource(entry, id, jiff::Timestamp::UNIX_EPOCH);
    match stored.get("externalId") {
        Some(known)
            if resource_type.marks.has(entry, &Mark::Retired)
                && Some(known) != resource.get("externalId") =>
        {
            Err(ScimType::Uniqueness.error(format!(
                "The retired entry {} has this name and another externalId, so it may be another \
             person. Choose another name, or rename or remove that entry.",
                entry.dn
            )))
        }
        _ => Ok(()),
    }
}
