//! Finds entries by id and by value, and only within a resource type's scope.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use uuid::Uuid;

use super::link::LinkSigner;
use super::seal::Sealer;
use crate::directory::Searcher;
use crate::ldap::{AttributeName, Bytes, Dn, Entry, Filter, ServerInfo, identifier};
use crate::mapping::{FilterTranslator, Mapping, Reference, ResourceMapping, Selection};
use crate::scim::filter::{Expression, Operator, Unbound};
use crate::scim::{Error, ErrorKind};

/// How many values one filter asks for. A server tests each result against each of them.
pub const BATCH_SIZE: usize = 50;
/// Up to this many entries are asked for without paging, which servers answer faster.
pub const MAX_UNPAGED: usize = 200;

/// A searcher that knows the mapping. It cannot write.
pub struct Finder<'g> {
    pub mapping: &'g Mapping,
    pub base_dn: &'g Dn,
    pub sealer: &'g Sealer,
    pub links: &'g LinkSigner,
    pub searcher: Searcher<'g>,
}

impl Finder<'_> {
    /// A finder with a connection of its own.
    pub fn sibling(&self) -> Self {
        Self {
            searcher: self.searcher.sibling(),
            ..*self
        }
    }

    /// The server, unless it is one on which this type's searches would quietly find nothing.
    pub async fn server_for(
        &mut self,
        resource_type: &ResourceMapping,
    ) -> Result<Arc<ServerInfo>, Error> {
        let server = self.searcher.server().await?;

        match unknown_attribute(resource_type, &server) {
            None => Ok(server),
            Some(attribute) => Err(ErrorKind::Configuration.error(format!(
                "The directory has no attribute {attribute}. Choose the mapping for this kind of \
                 directory, and run `scim2ldap doctor`."
            ))),
        }
    }

    /// Searches the type's bases. `filter` has to include the type's own filter.
    pub async fn search(
        &mut self,
        resource_type: &ResourceMapping,
        filter: Filter,
        attributes: &[AttributeName],
    ) -> Result<Vec<Entry>, Error> {
        self.server_for(resource_type).await?;

        let mut found = Vec::new();
        for search in resource_type.searches(filter, attributes) {
            match self.searcher.search_at_most(&search, MAX_UNPAGED).await? {
                Some(entries) => found.extend(entries),
                None => found.extend(self.searcher.search(&search).await?),
            }
        }
        Ok(found)
    }

    /// The entry with this id, if it matches `scope`.
    pub async fn by_id(
        &mut self,
        resource_type: &ResourceMapping,
        id: Uuid,
        scope: Filter,
        attributes: &[AttributeName],
    ) -> Result<Option<Entry>, Error> {
        let filter = resource_type.ids.filter(id).and(scope);
        Ok(self.search(resource_type, filter, attributes).await?.pop())
    }

    /// The entries that match `scope`, each under the id that it was asked for by.
    pub async fn by_ids(
        &mut self,
        resource_type: &ResourceMapping,
        ids: &[Uuid],
        scope: &Filter,
        attributes: &[AttributeName],
    ) -> Result<HashMap<Uuid, Entry>, Error> {
        let mut found = HashMap::new();
        for batch in ids.chunks(BATCH_SIZE) {
            let any_id = Filter::any(batch.iter().map(|id| resource_type.ids.filter(*id)));
            let filter = any_id.and(scope.clone());

            for entry in self.search(resource_type, filter, attributes).await? {
                let asked = resource_type
                    .ids
                    .read_all(&entry)
                    .find(|id| batch.contains(id));
                let id = match asked {
                    Some(id) => id,
                    None => resource_type.id_of(&entry)?,
                };
                found.insert(id, entry);
            }
        }
        Ok(found)
    }

    /// Every key by which a reference may name the entry: those that it had before a rename which is
    /// not repaired yet, and then its current ones.
    pub fn keys_of(
        &self,
        reference: &Reference,
        resource_type: &ResourceMapping,
        entry: &Entry,
    ) -> Vec<Bytes> {
        let current = reference.current_keys(entry);
        let mut keys = reference.former_keys(entry, &resource_type.marks);
        keys.retain(|former| {
            self.sealer
                .is_sealed(resource_type, entry, &reference.former_name(former))
                && !current.iter().any(|key| reference.is_same(key, former))
        });
        keys.extend(current);
        keys
    }

    /// The ids of the resources that have the value, in the first of these SCIM attributes in which
    /// any has it.
    pub async fn ids_by_value(
        &mut self,
        resource_type: &ResourceMapping,
        names: &[String],
        value: &str,
    ) -> Result<Vec<Uuid>, Error> {
        let server = self.server_for(resource_type).await?;
        let now = Timestamp::now();
        let translator = FilterTranslator {
            resource_type,
            schema: &server.schema,
            profile: server.profile,
            now,
            references: &Vec::new(),
        };

        for name in names {
            let expression =
                Expression::Compare(name.clone(), Operator::Equal, Some(value.to_owned()));
            let Ok(filter) = expression.bind(&resource_type.scim, Unbound::Absent) else {
                continue;
            };
            let paths = filter.paths();
            let selection =
                Selection::new(resource_type, |key| paths.iter().any(|path| key.is(path)));
            let pushed = translator
                .translate(&filter)
                .filter
                .and(resource_type.visible_filter());

            let mut ids = Vec::new();
            for entry in self
                .search(resource_type, pushed, &selection.attributes)
                .await?
            {
                let id = resource_type.id_of(&entry)?;
                if filter.matches(&selection.resource(&entry, id, now)) {
                    ids.push(id);
                }
            }
            if !ids.is_empty() {
                return Ok(ids);
            }
        }
        Ok(Vec::new())
    }

    /// The one user whom an administrator means by a `userName`, or else by a login or an id.
    pub async fn user_named(&mut self, users: &ResourceMapping, name: &str) -> Result<Uuid, Error> {
        let mut ids = self
            .ids_by_value(users, &["userName".to_owned()], name)
            .await?;
        if ids.is_empty() {
            let login = self.server_for(users).await?.login_attribute();
            let mut filters = vec![Filter::equal(&login, name)];
            filters.extend(identifier::parse(name).map(|id| users.ids.filter(id)));

            let filter = Filter::any(filters).and(users.visible_filter());
            for entry in self.search(users, filter, &users.ids.0).await? {
                ids.push(users.id_of(&entry)?);
            }
        }

        let name = Error::quote(name);
        match ids.as_slice() {
            [id] => Ok(*id),
            [] => Err(ErrorKind::NotFound
                .error(format!("No user in the mapping's scope is called {name}."))),
            _ => Err(ErrorKind::Conflict.error(format!(
                "Several users are called {name}. Give the id of one."
            ))),
        }
    }
}

pub fn not_found(resource_type: &ResourceMapping, id: &str) -> Error {
    ErrorKind::NotFound.error(format!(
        "There is no {} with the id {}.",
        resource_type.name(),
        Error::quote(id)
    ))
}

/// An attribute that every search of the type depends on, and that the server does not have.
fn unknown_attribute<'m>(
    resource_type: &'m ResourceMapping,
    server: &ServerInfo,
) -> Option<&'m AttributeName> {
    if let Some(marks) = &resource_type.marks.0
        && server.schema.lacks(marks)
    {
        return Some(marks);
    }

    let id = resource_type.ids.0.first()?;
    let is_unknown = match server.profile.fixed_id_attribute {
        Some(fixed) => !id.is(fixed),
        // Other ids may be unknown without harm: an old 389 DS lacks the first of its two.
        None => id.is("objectGUID") && server.schema.lacks(id),
    };
    is_unknown.then_some(id)
}
