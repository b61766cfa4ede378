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
        let kind = order.kind;
        let entry = self.read_for_draft(kind, id, kind.filter.clone()).await?;
        if kind.marks.is_hidden(&entry) {
            // This may be the retry of a retirement that broke off at its very end.
            self.settle_rename(kind, &entry).await?;
            if kind.retires() {
                self.keep_retired(kind, id).await?;
            }
            return Err(not_found(kind, &id.to_string()));
        }
        if kind.on_delete == OnDelete::Delete {
            self.remove(kind, id, order.if_match).await?;
            return Ok(Reply::empty(204));
        }
        // The disable comes first and stands alone, whatever becomes of the rest.
        self.disable(kind, id, order.if_match).await?;
        let rest = match kind.on_delete {
            OnDelete::Disable if kind.disabled_container.is_none() => Ok(()),
            OnDelete::Disable => {
                let operations = patch::read(
                    &kind.scim,
                    &serde_json::json!({ "active": false }),
                    &mut self.skipped,
                )?;
                self.change(kind, id, &Change::Patch(operations), None)
                    .await
            }
            _ => self.retire(kind, id).await,
        };
        rest.map(|()| Reply::empty(204)).map_err(despite_disable)
    }

    /// The mark comes last: until then the entry is visible, and a retry can finish the job.
    async fn retire(&mut self, kind: &'g ResourceMapping, id: Uuid) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self.read_settled(kind, id, kind.filter.clone()).await?;
            if kind.marks.has(&entry, &Mark::Retired) {
                break;
            }
            let mut draft = Draft::new(
                kind,
                entry,
                Intent::Erase,
                self.server_for(kind).await?,
                self.now(),
            );
            draft.set_active(false)?;
            draft.scramble_password(password::random_pair()?);
            if kind.on_delete == OnDelete::Anonymize {
                draft.anonymize(id)?;
            }
            self.settle_name(&mut draft, &[], &retry).await?;
            self.draft_leaving(&mut draft, &[]).await?;
            kind.marks.flag(&mut draft.entry, &Mark::Retired, true);
            self.progress.planned = 1;
            if self.commit(draft, &mut retry).await? {
                break;
            }
        }
        self.keep_retired(kind, id).await
    }

    /// Takes away what another gateway granted before the mark was there. One that grants something
    /// later finds the mark, and takes it back itself.
    async fn keep_retired(&mut self, kind: &'g ResourceMapping, id: Uuid) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self.read_for_draft(kind, id, Filter::Always).await?;
            // Otherwise it is being revived.
            if !kind.marks.has(&entry, &Mark::Retired) || kind.marks.has(&entry, &Mark::Pending) {
                return Ok(());
            }
            let mut draft = Draft::new(
                kind,
                entry,
                Intent::Erase,
                self.server_for(kind).await?,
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
        kind: &'g ResourceMapping,
        id: Uuid,
        if_match: Option<&str>,
    ) -> Result<(), Error> {
        let mut retry = Retry::new();
        loop {
            let entry = self.read_for_draft(kind, id, kind.visible()).await?;
            let mut draft = Draft::new(
                kind,
                entry.clone(),
                Intent::Erase,
                self.server_for(kind).await?,
                self.now(),
            );
            draft.is_conditional = self.check_version(kind, id, if_match).await?;
            draft.group_steps = self.unlinking_steps(kind, &entry).await?;
            draft.later_steps.push(Step::Delete {
                dn: entry.dn.clone(),
                held: self.contents(&entry.dn).await?,
            });
            self.progress.planned = 1;
            if self.commit(draft, &mut retry).await? {
                self.sweep_references(kind, &entry).await;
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
            .session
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
