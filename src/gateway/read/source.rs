//! A query made ready for one resource type: what the directory decides, and what is left to test.

use serde_json::Value;

use super::View;
use super::company::Lookup;
use crate::gateway::call::Call;
use crate::gateway::find::BATCH;
use crate::gateway::{Access, Caller};
use crate::ldap::{self, Dn, Search, identifier};
use crate::mapping::{Inverse, Link, Pushed, References, ResourceMapping, Translator};
use crate::scim::filter::{Expression, Filter, Operator, Test, Unbound};
use crate::scim::{
    Address, Error, Kind, Mutability, Object, Path, Projection, Query, ScimType, SortKey,
};

pub struct Source<'g> {
    pub kind: &'g ResourceMapping,
    /// Finds every match, and perhaps more.
    pub pushed: ldap::Filter,
    rest: Vec<Filter<'g>>,
    sort: Option<Path<'g>>,
    pub is_lookup: bool,
    /// Set where the filter is one test of a key, and the whole resource is wanted.
    pub by_key: Option<Lookup>,
    /// For the resources of the page.
    pub view: View<'g>,
    /// What decides whether and where a resource is in the list.
    needed: Vec<Path<'g>>,
    needs_version: bool,
}

impl<'g> Source<'g> {
    /// Loads what `place` needs and no more. `None` if that is nothing.
    pub fn probe(&self, caller: &Caller) -> Option<View<'g>> {
        let only_id = || Projection::new(&self.kind.scim, &["id".to_owned()], &[]);
        (!self.needed.is_empty()).then(|| {
            View::with(
                self.kind,
                caller,
                only_id(),
                &self.needed,
                self.needs_version,
            )
        })
    }

    /// Where the resource stands in the list, if it matches.
    pub fn place(&self, resource: &Object<'_>) -> Option<SortKey> {
        let is_needed = |name: &str| {
            self.needed
                .iter()
                .any(|path| path.extension.unwrap_or(path.attribute).name == name)
        };
        let tested = resource.to_resource(is_needed);
        let matches = self.rest.iter().all(|filter| filter.matches(&tested));
        matches.then(|| {
            self.sort
                .map_or(SortKey::Absent, |path| SortKey::of(&path, &tested))
        })
    }
}

impl<'g> Call<'g> {
    pub(super) async fn sources(
        &mut self,
        only: Option<&'g ResourceMapping>,
        query: &Query,
    ) -> Result<Vec<Source<'g>>, Error> {
        let expression = query.filter.as_deref().map(Expression::parse).transpose()?;
        let readable = self
            .mapping
            .types
            .iter()
            .filter(|kind| self.caller.may(Access::Read, kind.name()));
        let kinds: Vec<&ResourceMapping> =
            only.map_or_else(|| readable.collect(), |only| vec![only]);
        let is_served = |name: &str| {
            kinds.iter().any(|kind| {
                kind.scim
                    .resolve(name)
                    .is_some_and(|path| path.leaf().mapped)
            })
        };
        if let Some(name) = expression
            .iter()
            .flat_map(Expression::names)
            .find(|name| only.is_none() && !is_served(name))
        {
            return Err(ScimType::InvalidFilter.error(format!(
                "The filter is not valid: no resource type has {}.",
                Error::quote(name)
            )));
        }
        if let Some(sort) = query
            .sorting()
            .filter(|sort| !kinds.iter().any(|kind| sort_path(kind, &sort.by).is_some()))
        {
            return Err(ScimType::InvalidValue.error(format!(
                "sortBy must name a simple attribute that is mapped, and {} does not.",
                Error::quote(&sort.by)
            )));
        }
        let unbound = if only.is_some() {
            Unbound::Refused
        } else {
            Unbound::Absent
        };
        let mut sources = Vec::new();
        for kind in kinds {
            let filter = expression
                .as_ref()
                .map(|expression| expression.bind(&kind.scim, unbound))
                .transpose()?;
            sources.push(
                self.source(kind, filter.unwrap_or(Filter::And(Vec::new())), query)
                    .await?,
            );
        }
        Ok(sources)
    }

    async fn source(
        &mut self,
        kind: &'g ResourceMapping,
        filter: Filter<'g>,
        query: &Query,
    ) -> Result<Source<'g>, Error> {
        let sort = query.sorting().and_then(|sort| sort_path(kind, &sort.by));
        let tested: Vec<Path<'_>> = filter.paths().into_iter().chain(sort).collect();
        for inverse in kind
            .inverses
            .iter()
            .filter(|inverse| tested.iter().any(|path| inverse.address.is(path)))
        {
            self.caller.require(Access::Read, &inverse.link.owner)?;
        }
        let server = self.server_for(kind).await?;
        let mut references = References::new();
        for (address, value) in Translator::mentioned(kind, &filter) {
            let pushed = Box::pin(self.reference(kind, &address, &value)).await?;
            references.push((address, value, pushed));
        }
        let translator = Translator {
            kind,
            schema: &server.schema,
            now: self.now(),
            references: &references,
        };
        let (mut pushed, mut rest) = (Vec::new(), Vec::new());
        for conjunct in filter.conjuncts() {
            let Pushed { filter, is_exact } = translator.translate(conjunct);
            pushed.push(filter);
            rest.extend((!is_exact).then(|| conjunct.clone()));
        }
        let by_key = match (&filter, pushed.as_slice()) {
            (
                Filter::Test(path, Test::Compare(Operator::Equal, Value::String(value))),
                [pushed],
            ) if !query.is_projected() => Lookup::by_value(path, value, pushed),
            _ => None,
        };
        pushed.push(kind.visible());

        let needed: Vec<Path<'g>> = rest.iter().flat_map(Filter::paths).chain(sort).collect();
        let needs_version = rest.iter().flat_map(Filter::leaves).any(tests_version)
            || sort.is_some_and(|path| path.names() == ["meta", "version"]);
        let projection = Projection::new(&kind.scim, &query.attributes, &query.excluded_attributes);
        Ok(Source {
            kind,
            pushed: ldap::Filter::all(pushed),
            sort,
            is_lookup: filter.is_lookup(),
            by_key,
            view: View::with(kind, self.caller, projection, &needed, needs_version),
            needed,
            needs_version,
            rest,
        })
    }

    /// Finds the entries whose reference has this value.
    async fn reference(
        &mut self,
        kind: &'g ResourceMapping,
        address: &Address,
        value: &str,
    ) -> Result<Pushed, Error> {
        let nothing = Pushed::exact(ldap::Filter::Never);
        if let Some(link) = kind.links.iter().find(|link| link.address == *address) {
            let Some(id) = identifier::parse(value) else {
                return Ok(nothing);
            };
            let found = self.link_targets(link, &[id]).await?;
            let keys = found
                .values()
                .flat_map(|(_, target)| link.current_keys(target));
            return Ok(Pushed::exact(ldap::Filter::any(
                keys.map(|key| link.holding(&key)),
            )));
        }
        if let Some(inverse) = kind
            .inverses
            .iter()
            .find(|inverse| inverse.address == *address)
        {
            let (Some(owner), Some(id)) = (
                self.mapping.named(&inverse.link.owner),
                identifier::parse(value),
            ) else {
                return Ok(nothing);
            };
            return match self.find(owner, id, owner.visible(), &[]).await? {
                Some(group) => {
                    self.members_of(kind, &group.dn, &inverse.link, Some(inverse))
                        .await
                }
                None => Ok(nothing),
            };
        }
        let (Some((_, group)), Some(link)) = (
            kind.roles.as_ref().and_then(|roles| roles.find(value)),
            self.mapping.membership(),
        ) else {
            return Ok(nothing);
        };
        self.members_of(
            kind,
            group,
            link,
            kind.inverses
                .iter()
                .find(|inverse| inverse.link.owner == link.owner),
        )
        .await
    }

    async fn members_of(
        &mut self,
        kind: &ResourceMapping,
        group: &Dn,
        link: &Link,
        inverse: Option<&Inverse>,
    ) -> Result<Pushed, Error> {
        let server = self.server_for(kind).await?;
        if let Some(attribute) = inverse
            .and_then(|inverse| inverse.attribute.as_ref())
            .filter(|attribute| !server.schema.lacks(attribute))
        {
            let filter = ldap::Filter::equal(attribute, group.to_bytes());
            // One entry that shows the group proves that the server keeps the attribute.
            let sample = Search::subtree(&kind.base, filter.clone(), &[]);
            if server.is_active_directory()
                || self
                    .session
                    .search_few(&sample, 1)
                    .await?
                    .is_none_or(|found| !found.is_empty())
            {
                return Ok(Pushed::exact(filter));
            }
        }
        let group = self
            .session
            .entry(
                group,
                ldap::Filter::Always,
                std::slice::from_ref(&link.attribute),
            )
            .await?
            .unwrap_or_default();
        let keys = group.values(&link.attribute);
        let finding = |key: &Vec<u8>| match &link.by {
            Some(by) => Some(ldap::Filter::equal(by, key)),
            None => Dn::from_bytes(key)
                .filter(|dn| kind.contains(dn))
                .map(|dn| server.finding(&dn)),
        };
        Ok(Pushed::superset(if keys.len() > BATCH * 20 {
            ldap::Filter::Always
        } else {
            ldap::Filter::any(keys.iter().filter_map(finding))
        }))
    }
}

fn sort_path<'g>(kind: &'g ResourceMapping, name: &str) -> Option<Path<'g>> {
    let path = kind.scim.resolve(name)?;
    let path = if path.leaf().kind == Kind::Complex {
        path.with_sub(Some(path.attribute.sub("value")?))
    } else {
        path
    };
    (path.leaf().mapped && path.leaf().mutability != Mutability::WriteOnly).then_some(path)
}

fn tests_version(leaf: &Filter<'_>) -> bool {
    let Filter::Element(path, inner) = leaf else {
        return false;
    };
    path.attribute.is("meta") && inner.paths().iter().any(|sub| sub.attribute.is("version"))
}
