//! Finds entries by id and by value, and only within a type's scope.

use std::collections::HashMap;

use uuid::Uuid;

use super::call::Call;
use crate::ldap::{AttributeName, Entry, Filter, Search, Server};
use crate::mapping::{Link, ResourceMapping, Selection, Translator};
use crate::scim::filter::{Expression, Operator, Unbound};
use crate::scim::{Error, Path};

/// How many values one filter asks for. A server tests each result against each of them.
pub const BATCH: usize = 50;
/// Up to this many entries are asked for without paging, which servers answer faster.
pub const FEW: usize = 200;

impl<'g> Call<'g> {
    /// `filter` has to include the type's own.
    pub async fn search(
        &mut self,
        kind: &ResourceMapping,
        filter: Filter,
        attributes: &[AttributeName],
    ) -> Result<Vec<Entry>, Error> {
        self.server_for(kind).await?;
        let mut found = Vec::new();
        for base in kind.bases() {
            let search = Search::subtree(base, filter.clone(), attributes);
            match self.session.search_few(&search, FEW).await? {
                Some(few) => found.extend(few),
                None => found.extend(self.session.search(&search).await?),
            }
        }
        Ok(found)
    }

    pub async fn find(
        &mut self,
        kind: &ResourceMapping,
        id: Uuid,
        scope: Filter,
        attributes: &[AttributeName],
    ) -> Result<Option<Entry>, Error> {
        Ok(self
            .search(kind, kind.ids.filter(id).and(scope), attributes)
            .await?
            .pop())
    }

    /// The entries by the id that each was asked for by.
    pub async fn find_all(
        &mut self,
        kind: &ResourceMapping,
        ids: &[Uuid],
        scope: &Filter,
        attributes: &[AttributeName],
    ) -> Result<HashMap<Uuid, Entry>, Error> {
        let mut found = HashMap::new();
        for batch in ids.chunks(BATCH) {
            let filter =
                Filter::any(batch.iter().map(|id| kind.ids.filter(*id))).and(scope.clone());
            for entry in self.search(kind, filter, attributes).await? {
                let asked = kind.ids.read_all(&entry).find(|id| batch.contains(id));
                found.insert(asked.map_or_else(|| kind.id_of(&entry), Ok)?, entry);
            }
        }
        Ok(found)
    }

    /// The visible resources that a link could name by these ids, with what it takes to name them.
    pub async fn link_targets(
        &mut self,
        link: &'g Link,
        ids: &[Uuid],
    ) -> Result<HashMap<Uuid, (&'g ResourceMapping, Entry)>, Error> {
        let mut found = HashMap::new();
        let kinds: Vec<&ResourceMapping> = self.mapping.targets(link).collect();
        for kind in kinds {
            let open: Vec<Uuid> = ids
                .iter()
                .filter(|id| !found.contains_key(*id))
                .copied()
                .collect();
            let primary_group = self
                .server_for(kind)
                .await?
                .is_active_directory()
                .then_some(Server::PRIMARY_GROUP);
            let attributes: Vec<AttributeName> = kind
                .ids
                .0
                .iter()
                .chain(&link.by)
                .chain(&kind.marks.0)
                .cloned()
                .chain(primary_group)
                .collect();
            found.extend(
                self.find_all(kind, &open, &kind.visible(), &attributes)
                    .await?
                    .into_iter()
                    .map(|(id, entry)| (id, (kind, entry))),
            );
        }
        Ok(found)
    }

    /// The ids of the resources in which one of these SCIM attributes has the value.
    pub async fn find_by_value(
        &mut self,
        kind: &ResourceMapping,
        names: &[String],
        value: &str,
    ) -> Result<Vec<Uuid>, Error> {
        let server = self.server_for(kind).await?;
        for name in names {
            let Ok(filter) =
                Expression::Compare(name.clone(), Operator::Equal, Some(value.to_owned()))
                    .bind(&kind.scim, Unbound::Absent)
            else {
                continue;
            };
            let paths: Vec<Path<'_>> = filter.paths();
            let selection =
                Selection::new(kind, |address| paths.iter().any(|path| address.is(path)));
            let pushed = Translator {
                kind,
                schema: &server.schema,
                now: self.now(),
                references: &Vec::new(),
            }
            .translate(&filter);
            let mut ids = Vec::new();
            for entry in self
                .search(
                    kind,
                    pushed.filter.and(kind.visible()),
                    &selection.attributes,
                )
                .await?
            {
                let id = kind.id_of(&entry)?;
                ids.extend(
                    filter
                        .matches(&selection.resource(&entry, id, self.now()))
                        .then_some(id),
                );
            }
            if !ids.is_empty() {
                return Ok(ids);
            }
        }
        Ok(Vec::new())
    }
}

pub fn not_found(kind: &ResourceMapping, id: &str) -> Error {
    Error::new(
        404,
        format!(
            "There is no {} with the id {}.",
            kind.name(),
            Error::quote(id)
        ),
    )
}
