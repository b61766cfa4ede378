//! Finds entries by id and by value, and only within a type's scope.

use std::collections::HashMap;

use uuid::Uuid;

use super::call::Call;
use crate::ldap::{AttributeName, Entry, Filter, Search, ServerInfo};
use crate::mapping::{FilterTranslator, Reference, ResourceMapping, Selection};
use crate::scim::filter::{Expression, Operator, Unbound};
use crate::scim::{Error, ErrorKind, Path};

/// How many values one filter asks for. A server tests each result against each of them.
pub const BATCH: usize = 50;
/// Up to this many entries are asked for without paging, which servers answer faster.
pub const FEW: usize = 200;

impl<'g> Call<'g> {
    /// `filter` has to include the type's own.
    pub async fn search(
        &mut self,
        resource_type: &ResourceMapping,
        filter: Filter,
        attributes: &[AttributeName],
    ) -> Result<Vec<Entry>, Error> {
        self.server_for(resource_type).await?;
        let mut found = Vec::new();
        for base in resource_type.bases() {
            let search = Search::subtree(base, filter.clone(), attributes);
            match self.searcher.search_few(&search, FEW).await? {
                Some(few) => found.extend(few),
                None => found.extend(self.searcher.search(&search).await?),
            }
        }
        Ok(found)
    }

    pub async fn find(
        &mut self,
        resource_type: &ResourceMapping,
        id: Uuid,
        scope: Filter,
        attributes: &[AttributeName],
    ) -> Result<Option<Entry>, Error> {
        Ok(self
            .search(
                resource_type,
                resource_type.ids.filter(id).and(scope),
                attributes,
            )
            .await?
            .pop())
    }

    /// The entries by the id that each was asked for by.
    pub async fn find_all(
        &mut self,
        resource_type: &ResourceMapping,
        ids: &[Uuid],
        scope: &Filter,
        attributes: &[AttributeName],
    ) -> Result<HashMap<Uuid, Entry>, Error> {
        let mut found = HashMap::new();
        for batch in ids.chunks(BATCH) {
            let filter = Filter::any(batch.iter().map(|id| resource_type.ids.filter(*id)))
                .and(scope.clone());
            for entry in self.search(resource_type, filter, attributes).await? {
                let asked = resource_type
                    .ids
                    .read_all(&entry)
                    .find(|id| batch.contains(id));
                found.insert(
                    asked.map_or_else(|| resource_type.id_of(&entry), Ok)?,
                    entry,
                );
            }
        }
        Ok(found)
    }

    /// The visible resources that a link could name by these ids, with what it takes to name them.
    pub async fn link_targets(
        &mut self,
        reference: &'g Reference,
        ids: &[Uuid],
    ) -> Result<HashMap<Uuid, (&'g ResourceMapping, Entry)>, Error> {
        let mut found = HashMap::new();
        let resource_types: Vec<&ResourceMapping> = self.mapping.targets(reference).collect();
        for resource_type in resource_types {
            let open: Vec<Uuid> = ids
                .iter()
                .filter(|id| !found.contains_key(*id))
                .copied()
                .collect();
            let primary_group = self
                .server_for(resource_type)
                .await?
                .is_active_directory()
                .then_some(ServerInfo::PRIMARY_GROUP);
            let attributes: Vec<AttributeName> = resource_type
                .ids
                .0
                .iter()
                .chain(&reference.by)
                .chain(&resource_type.marks.0)
                .cloned()
                .chain(primary_group)
                .collect();
            found.extend(
                self.find_all(resource_type, &open, &resource_type.visible(), &attributes)
                    .await?
                    .into_iter()
                    .map(|(id, entry)| (id, (resource_type, entry))),
            );
        }
        Ok(found)
    }

    /// The ids of the resources in which one of these SCIM attributes has the value.
    pub async fn find_by_value(
        &mut self,
        resource_type: &ResourceMapping,
        names: &[String],
        value: &str,
    ) -> Result<Vec<Uuid>, Error> {
        let server = self.server_for(resource_type).await?;
        for name in names {
            let Ok(filter) =
                Expression::Compare(name.clone(), Operator::Equal, Some(value.to_owned()))
                    .bind(&resource_type.scim, Unbound::Absent)
            else {
                continue;
            };
            let paths: Vec<Path<'_>> = filter.paths();
            let selection = Selection::new(resource_type, |attribute_key| {
                paths.iter().any(|path| attribute_key.is(path))
            });
            let pushed = FilterTranslator {
                resource_type,
                schema: &server.schema,
                now: self.now(),
                references: &Vec::new(),
            }
            .translate(&filter);
            let mut ids = Vec::new();
            for entry in self
                .search(
                    resource_type,
                    pushed.filter.and(resource_type.visible()),
                    &selection.attributes,
                )
                .await?
            {
                let id = resource_type.id_of(&entry)?;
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

pub fn not_found(resource_type: &ResourceMapping, id: &str) -> Error {
    ErrorKind::NotFound.error(format!(
        "There is no {} with the id {}.",
        resource_type.name(),
        Error::quote(id)
    ))
}
