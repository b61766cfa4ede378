//! DELETE, in each of the ways that `on_delete` can name.

use uuid::Uuid;

use super::update::{Change, despite_disable};
use super::{Order, Retry, password};
use crate::gateway::Reply;
use crate::gateway::call::Call;
use crate::gateway::find::not_found;
use crate::ldap::{AttributeName, Dn, Edit, EditKind, Edits, Filter, Step};
use crate::mapping::{Draft, Intent, Mark, OnDelete, ResourceMapping};
use crate::scim::{Error, patch};

impl<'g> Call<'g> {
    pub(super) async fn delete(&mut self, order: &Order<'_, 'g>, id: Uuid) -> Result<Reply, Error> {
        let resource_type = order.resource_type;
        let entry = self
            .read_for_draft(resource_type, id, resource_type.filter.clone())
            .await?;
        if resource_type.marks.is_hidden(&entry) {
            // This may be the retry of a retirement that broke off at its very end.
            self.settle_rename(resource_type, &entry).await?;
            if resource_type.retires() {
                self.keep_retired(resource_type, id).await?;
            }
            return Err(not_found(resource_type, &id.to_string()));
        }
        if resource_type.on_delete == OnDelete::Delete {
            self.remove(resource_type, id, order.if_match).await?;
            return Ok(Reply::empty(204));
        }
        // The disable comes first and stands alone, whatever becomes of the rest.
        self.disable(resource_type, id, order.if_match).await?;
        let rest = match resource_type.on_delete {
            OnDelete::Disable if resource_type.disabled_container.is_none() => Ok(()),
            OnDelete::Disable => {
                let operations = patch::read(
                    &resource_type.scim,
                    &serde_json::json!({ "active": false }),
                    &mut self.skipped,
                )?;
                self.change(resource_type, id, &Change::Patch(operations), None)
                    .await
            }
            _ => self.retire(resource_type, id).await,
        };
        rest.map(|()| Reply::empty(204)).map_err(despite_disable)
    }

    /// The mark comes last: until then the entry is visible, and a retry can finish the job.
    async fn retire(&mut self, resource_type: &'g ResourceMapping, id: Uuid) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self
                .read_settled(resource_type, id, resource_type.filter.clone())
                .await?;
            if resource_type.marks.has(&entry, &Mark::Retired) {
                break;
            }
            let mut draft = Draft::new(
                resource_type,
                entry,
                Intent::Erase,
                self.server_for(resource_type).await?,
                self.now(),
            );
            draft.set_active(false)?;
            draft.scramble_password(password::random_pair()?);
            if resource_type.on_delete == OnDelete::Anonymize {
                draft.anonymize(id)?;
            }
            self.settle_name(&mut draft, &[], &retry).await?;
            self.draft_leaving(&mut draft, &[]).await?;
            resource_type
                .marks
                .flag(&mut draft.entry, &Mark::Retired, true);
            self.progress.planned = 1;
            if self.commit(draft, &mut retry).await? {
                break;
            }
        }
        self.keep_retired(resource_type, id).await
    }

    /// Takes away what another gateway granted before the mark was there. One that grants something
    /// later finds the mark, and takes it back itself.
    async fn keep_retired(
        &mut self,
        resource_type: &'g ResourceMapping,
        id: Uuid,
    ) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self
                .read_for_draft(resource_type, id, Filter::Always)
                .await?;
            // Otherwise it is being revived.
            if !resource_type.marks.has(&entry, &Mark::Retired)
                || resource_type.marks.has(&entry, &Mark::Pending)
            {
                return Ok(());
            }
            let mut draft = Draft::new(
                resource_type,
                entry,
                Intent::Erase,
                self.server_for(resource_type).await?,
                self.now(),
            );
            draft.set_active(false)?;
            if draft.disables() {
                draft.scramble_password(password::random_pair()?);
            }
            self.draft_leaving(&mut draft, &[]).await?;
            if self.commit(draft, &mut retry).await? {
                return Ok(());
            }
        }
    }

    /// The references go first, since nothing would lead a retry to them once the entry is gone.
    async fn remove(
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
                entry.clone(),
                Intent::Erase,
                self.server_for(resource_type).await?,
                self.now(),
            );
            draft.is_conditional = self.check_version(resource_type, id, if_match).await?;
            draft.group_steps = self.unlinking_steps(resource_type, &entry).await?;
            draft.later_steps.push(Step::Delete {
                dn: entry.dn.clone(),
                held: self.contents(&entry.dn).await?,
            });
            self.progress.planned = 1;
            if self.commit(draft, &mut retry).await? {
                self.sweep_references(resource_type, &entry).await;
                return Ok(());
            }
        }
    }

    /// What it would take to make the entry again, without anything that looks like a credential.
    async fn contents(&mut self, dn: &Dn) -> Result<Edits, Error> {
        const SECRETS: [&str; 7] = [
            "passw",
            "pwd",
            "key",
            "secret",
            "hash",
            "credential",
            "pkcs",
        ];
        let entry = self
            .searcher
            .entry(dn, Filter::Always, &[AttributeName::known("*")])
            .await?
            .unwrap_or_default();
        let is_secret = |name: &AttributeName| {
            SECRETS
                .iter()
                .any(|word| name.as_str().to_ascii_lowercase().contains(word))
        };
        let kept = entry
            .attributes
            .into_iter()
            .filter(|(name, _)| !is_secret(name));
        Ok(kept
            .map(|(name, values)| Edit::new(EditKind::Overwrite, &name, values, Vec::new()))
            .collect())
    }
}
