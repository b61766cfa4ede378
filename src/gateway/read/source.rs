//! A query made ready for one resource type: what the directory decides, and what is left to test.

use serde_json::Value;

use super::View;
use super::company::Lookup;
use crate::gateway::call::Call;
use crate::gateway::find::BATCH;
use crate::gateway::{Access, Caller};
use crate::ldap::{self, Dn, Search, identifier};
use crate::mapping::{
    BackReference, FilterTranslator, PushedFilter, Reference, ReferenceFilters, ResourceMapping,
};
use crate::scim::filter::{Expression, Filter, Operator, Test, Unbound};
use crate::scim::{
    AttributeKey, Error, Kind, Mutability, Object, Path, Projection, Query, ScimType, SortKey,
};

pub struct Source<'g> {
    pub resource_type: &'g ResourceMapping,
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
        let only_id = || Projection::new(&self.resource_type.scim, &["id".to_owned()], &[]);
        (!self.needed.is_empty()).then(|| {
            View::with(
                self.resource_type,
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
            .filter(|resource_type| self.caller.may(Access::Read, resource_type.name()));
        let resource_types: Vec<&ResourceMapping> =
            only.map_or_else(|| readable.collect(), |only| vec![only]);
        let is_served = |name: &str| {
            resource_types.iter().any(|resource_type| {
                resource_type
                    .scim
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
        if let Some(sort) = query.sorting().filter(|sort| {
            !resource_types
                .iter()
                .any(|resource_type| sort_path(resource_type, &sort.by).is_some())
        }) {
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
        for resource_type in resource_types {
            let filter = expression
                .as_ref()
                .map(|expression| expression.bind(&resource_type.scim, unbound))
                .transpose()?;
            sources.push(
                self.source(
                    resource_type,
                    filter.unwrap_or(Filter::And(Vec::new())),
                    query,
                )
                .await?,
            );
        }
        Ok(sources)
    }

    async fn source(
        &mut self,
        resource_type: &'g ResourceMapping,
        filter: Filter<'g>,
        query: &Query,
    ) -> Result<Source<'g>, Error> {
        let sort = query
            .sorting()
            .and_then(|sort| sort_path(resource_type, &sort.by));
        let tested: Vec<Path<'_>> = filter.paths().into_iter().chain(sort).collect();
        for back_reference in resource_type
            .back_references
            .iter()
            .filter(|back_reference| {
                tested
                    .iter()
                    .any(|path| back_reference.attribute_key.is(path))
            })
        {
            self.caller
                .require(Access::Read, &back_reference.reference.owner)?;
        }
        let server = self.server_for(resource_type).await?;
        let mut references = ReferenceFilters::new();
        for (attribute_key, value) in FilterTranslator::mentioned(resource_type, &filter) {
            let pushed = Box::pin(self.reference(resource_type, &attribute_key, &value)).await?;
            references.push((attribute_key, value, pushed));
        }
        let translator = FilterTranslator {
            resource_type,
            schema: &server.schema,
            now: self.now(),
            references: &references,
        };
        let (mut pushed, mut rest) = (Vec::new(), Vec::new());
        for conjunct in filter.conjuncts() {
            let PushedFilter { filter, is_exact } = translator.translate(conjunct);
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
        pushed.push(resource_type.visible());

        let needed: Vec<Path<'g>> = rest.iter().flat_map(Filter::paths).chain(sort).collect();
        let needs_version = rest.iter().flat_map(Filter::leaves).any(tests_version)
            || sort.is_some_and(|path| path.names() == ["meta", "version"]);
        let projection = Projection::new(
            &resource_type.scim,
            &query.attributes,
            &query.excluded_attributes,
        );
        Ok(Source {
            resource_type,
            pushed: ldap::Filter::all(pushed),
            sort,
            is_lookup: filter.is_lookup(),
            by_key,
            view: View::with(
                resource_type,
                self.caller,
                projection,
                &needed,
                needs_version,
            ),
            needed,
            needs_version,
            rest,
        })
    }

    /// Finds the entries whose reference has this value.
    async fn reference(
        &mut self,
        resource_type: &'g ResourceMapping,
        attribute_key: &AttributeKey,
        value: &str,
    ) -> Result<PushedFilter, Error> {
        let nothing = PushedFilter::exact(ldap::Filter::Never);
        if let Some(reference) = resource_type
            .references
            .iter()
            .find(|reference| reference.attribute_key == *attribute_key)
        {
            let Some(id) = identifier::parse(value) else {
                return Ok(nothing);
            };
            let found = self.link_targets(reference, &[id]).await?;
            let keys = found
                .values()
                .flat_map(|(_, target)| reference.current_keys(target));
            return Ok(PushedFilter::exact(ldap::Filter::any(
                keys.map(|key| reference.holding(&key)),
            )));
        }
        if let Some(back_reference) = resource_type
            .back_references
            .iter()
            .find(|back_reference| back_reference.attribute_key == *attribute_key)
        {
            let (Some(owner), Some(id)) = (
                self.mapping.named(&back_reference.reference.owner),
                identifier::parse(value),
            ) else {
                return Ok(nothing);
            };
            return match self.find(owner, id, owner.visible(), &[]).await? {
                Some(group) => {
                    self.members_of(
                        resource_type,
                        &group.dn,
                        &back_reference.reference,
                        Some(back_reference),
                    )
                    .await
                }
                None => Ok(nothing),
            };
        }
        let (Some((_, group)), Some(reference)) = (
            resource_type
                .roles
                .as_ref()
                .and_then(|roles| roles.find(value)),
            self.mapping.membership(),
        ) else {
            return Ok(nothing);
        };
        self.members_of(
            resource_type,
            group,
            reference,
            resource_type
                .back_references
                .iter()
                .find(|back_reference| back_reference.reference.owner == reference.owner),
        )
        .await
    }

    async fn members_of(
        &mut self,
        resource_type: &ResourceMapping,
        group: &Dn,
        reference: &Reference,
        back_reference: Option<&BackReference>,
    ) -> Result<PushedFilter, Error> {
        let server = self.server_for(resource_type).await?;
        if let Some(attribute) = back_reference
            .and_then(|back_reference| back_reference.attribute.as_ref())
            .filter(|attribute| !server.schema.lacks(attribute))
        {
            let filter = ldap::Filter::equal(attribute, group.to_bytes());
            // One entry that shows the group proves that the server keeps the attribute.
            let sample = Search::subtree(&resource_type.base, filter.clone(), &[]);
            if server.is_active_directory()
                || self
                    .searcher
                    .search_few(&sample, 1)
                    .await?
                    .is_none_or(|found| !found.is_empty())
            {
                return Ok(PushedFilter::exact(filter));
            }
        }
        let group = self
            .searcher
            .entry(
                group,
                ldap::Filter::Always,
                std::slice::from_ref(&reference.attribute),
            )
            .await?
            .unwrap_or_default();
        let keys = group.values(&reference.attribute);
        let finding = |key: &Vec<u8>| match &reference.by {
            Some(by) => Some(ldap::Filter::equal(by, key)),
            None => Dn::from_bytes(key)
                .filter(|dn| resource_type.contains(dn))
                .map(|dn| server.finding(&dn)),
        };
        Ok(PushedFilter::superset(if keys.len() > BATCH * 20 {
            ldap::Filter::Always
        } else {
            ldap::Filter::any(keys.iter().filter_map(finding))
        }))
    }
}

fn sort_path<'g>(resource_type: &'g ResourceMapping, name: &str) -> Option<Path<'g>> {
    let path = resource_type.scim.resolve(name)?;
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
