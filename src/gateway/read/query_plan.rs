//! Prepares a query for one resource type: what the directory decides, and what is left to test.

use jiff::Timestamp;
use serde_json::Value;

use super::batcher::Lookup;
use super::view::View;
use crate::gateway::caller::{Access, Caller};
use crate::gateway::finder::Finder;
use crate::gateway::locks;
use crate::gateway::references::{Hidden, targets_by_id};
use crate::ldap::{self, AttributeName, Bytes, Dn, Search, identifier};
use crate::mapping::{
    BackReference, FilterTranslator, PushedFilter, Reference, ReferenceFilters, ResourceMapping,
};
use crate::scim::filter::{Expression, Filter, Operator, Test, Unbound};
use crate::scim::{
    AttributeKey, Error, Kind, Mutability, Object, Path, Projection, Query, ScimType, SortKey,
};

/// A filter names the members of a group up to this size. For a larger one, all entries are tested.
const MAX_MEMBERS_IN_FILTER: usize = 1000;

/// How to find, test and order the resources of one type.
pub struct QueryPlan<'g> {
    pub resource_type: &'g ResourceMapping,
    /// Finds every match, and perhaps more.
    pub pushed: ldap::Filter,
    /// The parts of the filter that the directory cannot decide exactly.
    residual: Vec<Filter<'g>>,
    sort: Option<Path<'g>>,
    /// Whether the filter asks for given values, so that few resources are likely to match.
    pub is_lookup: bool,
    /// Set where the search can be batched with those of other requests.
    pub batchable: Option<Lookup>,
    /// The view of the resources on the page.
    pub view: View<'g>,
    /// The attributes that decide whether and where a resource is in the list.
    ranked_by: Vec<Path<'g>>,
    ranks_by_version: bool,
    /// Whether ranking tests `active`, and has to ask the server which locks have effect.
    pub verifies_locks: bool,
}

impl<'g> QueryPlan<'g> {
    /// The view that loads what [`Self::rank`] needs and no more. `None` if that is nothing.
    pub fn ranking_view(&self, caller: &Caller) -> Option<View<'g>> {
        if self.ranked_by.is_empty() {
            return None;
        }
        let only_id = Projection::new(&self.resource_type.scim, &["id".to_owned()], &[]);
        Some(View::with(
            self.resource_type,
            caller,
            only_id,
            &self.ranked_by,
            self.ranks_by_version,
        ))
    }

    /// Where the resource stands in the list, or `None` if it does not match.
    pub fn rank(&self, resource: &Object<'_>) -> Option<SortKey> {
        let tested = resource.to_resource(|name| {
            self.ranked_by
                .iter()
                .any(|path| path.extension.unwrap_or(path.attribute).name == name)
        });
        if !self.residual.iter().all(|filter| filter.matches(&tested)) {
            return None;
        }
        Some(
            self.sort
                .map_or(SortKey::Absent, |path| SortKey::of(&path, &tested)),
        )
    }
}

/// One plan for the given type, or else one for each type that the caller may read.
pub async fn plan_query<'g>(
    finder: &mut Finder<'g>,
    caller: &Caller,
    only: Option<&'g ResourceMapping>,
    query: &Query,
) -> Result<Vec<QueryPlan<'g>>, Error> {
    let expression = query.filter.as_deref().map(Expression::parse).transpose()?;
    let resource_types: Vec<&ResourceMapping> = match only {
        Some(only) => vec![only],
        None => finder
            .mapping
            .types
            .iter()
            .filter(|resource_type| caller.may(Access::Read, resource_type.name()))
            .collect(),
    };

    if only.is_none()
        && let Some(expression) = &expression
    {
        check_names_are_served(expression, &resource_types)?;
    }
    check_sort(query, &resource_types)?;

    let unbound = if only.is_some() {
        Unbound::Refused
    } else {
        Unbound::Absent
    };
    let mut plans = Vec::new();
    for resource_type in resource_types {
        let filter = match &expression {
            Some(expression) => expression.bind(&resource_type.scim, unbound)?,
            None => Filter::And(Vec::new()),
        };
        plans.push(plan_for_type(finder, caller, resource_type, filter, query).await?);
    }
    Ok(plans)
}

fn check_names_are_served(
    expression: &Expression,
    resource_types: &[&ResourceMapping],
) -> Result<(), Error> {
    let is_served = |name: &str| {
        resource_types
            .iter()
            .filter_map(|resource_type| resource_type.scim.resolve(name))
            .any(|path| path.leaf().mapped)
    };

    match expression.names().into_iter().find(|name| !is_served(name)) {
        None => Ok(()),
        Some(name) => Err(ScimType::InvalidFilter.error(format!(
            "The filter is not valid: no resource type has {}.",
            Error::quote(name)
        ))),
    }
}

fn check_sort(query: &Query, resource_types: &[&ResourceMapping]) -> Result<(), Error> {
    if let Some(sort) = query.sorting()
        && resource_types
            .iter()
            .all(|resource_type| sort_path(resource_type, &sort.by).is_none())
    {
        return Err(ScimType::InvalidValue.error(format!(
            "sortBy must name a simple attribute that is mapped, and {} does not.",
            Error::quote(&sort.by)
        )));
    }
    Ok(())
}

async fn plan_for_type<'g>(
    finder: &mut Finder<'g>,
    caller: &Caller,
    resource_type: &'g ResourceMapping,
    filter: Filter<'g>,
    query: &Query,
) -> Result<QueryPlan<'g>, Error> {
    let sort = query
        .sorting()
        .and_then(|sort| sort_path(resource_type, &sort.by));
    let tested: Vec<Path<'_>> = filter.paths().into_iter().chain(sort).collect();
    for back_reference in &resource_type.back_references {
        if tested
            .iter()
            .any(|path| back_reference.attribute_key.is(path))
        {
            caller.require(Access::Read, &back_reference.reference.owner)?;
        }
    }

    let server = finder.server_for(resource_type).await?;
    let mut references = ReferenceFilters::new();
    for (key, value) in FilterTranslator::mentioned(resource_type, &filter) {
        let pushed = Box::pin(reference_filter(finder, resource_type, &key, &value)).await?;
        references.push((key, value, pushed));
    }

    let translator = FilterTranslator {
        resource_type,
        schema: &server.schema,
        profile: server.profile,
        now: Timestamp::now(),
        references: &references,
    };
    let mut pushed = Vec::new();
    let mut residual = Vec::new();
    for conjunct in filter.conjuncts() {
        let translated = translator.translate(conjunct);
        pushed.push(translated.filter);
        if !translated.is_exact {
            residual.push(conjunct.clone());
        }
    }

    let batchable = match (&filter, pushed.as_slice()) {
        (Filter::Test(path, Test::Compare(Operator::Equal, Value::String(value))), [pushed])
            if !query.is_projected() && !resource_type.defaults.covers(&AttributeKey::of(path)) =>
        {
            Lookup::by_value(path, value, pushed)
        }
        _ => None,
    };
    pushed.push(resource_type.visible_filter());

    let ranked_by: Vec<Path<'g>> = residual
        .iter()
        .flat_map(Filter::paths)
        .chain(sort)
        .collect();
    let ranks_by_version = residual.iter().flat_map(Filter::leaves).any(tests_version)
        || sort.is_some_and(|path| path.names() == ["meta", "version"]);
    let projection = Projection::new(
        &resource_type.scim,
        &query.attributes,
        &query.excluded_attributes,
    );

    Ok(QueryPlan {
        resource_type,
        pushed: ldap::Filter::all(pushed),
        residual,
        sort,
        is_lookup: filter.is_lookup(),
        batchable,
        verifies_locks: locks::may_be_ineffective(resource_type, &server)
            && ranked_by.iter().any(|path| path.attribute.is("active")),
        view: View::with(
            resource_type,
            caller,
            projection,
            &ranked_by,
            ranks_by_version,
        ),
        ranked_by,
        ranks_by_version,
    })
}

/// The filter that finds the entries whose reference, group or role has this value.
async fn reference_filter<'g>(
    finder: &mut Finder<'g>,
    resource_type: &'g ResourceMapping,
    key: &AttributeKey,
    value: &str,
) -> Result<PushedFilter, Error> {
    let nothing = PushedFilter::exact(ldap::Filter::Never);
    let back_references = &resource_type.back_references;

    if let Some(reference) = resource_type
        .references
        .iter()
        .find(|reference| reference.attribute_key == *key)
    {
        let Some(id) = identifier::parse(value) else {
            return Ok(nothing);
        };
        let targets = targets_by_id(finder, reference, &[id], Hidden::Excluded).await?;
        let filters = targets.values().map(|(_, target)| reference.naming(target));
        return Ok(PushedFilter::exact(ldap::Filter::any(filters)));
    }

    if let Some(back) = back_references
        .iter()
        .find(|back| back.attribute_key == *key)
    {
        let (Some(group_type), Some(id)) = (
            finder.mapping.named(&back.reference.owner),
            identifier::parse(value),
        ) else {
            return Ok(nothing);
        };
        let Some(group) = finder
            .by_id(group_type, id, group_type.visible_filter(), &[])
            .await?
        else {
            return Ok(nothing);
        };
        return members_filter(
            finder,
            resource_type,
            &group.dn,
            &back.reference,
            Some(back),
        )
        .await;
    }

    let role = resource_type
        .roles
        .as_ref()
        .and_then(|roles| roles.find(value));
    let (Some((_, group)), Some(membership)) = (role, finder.mapping.membership()) else {
        return Ok(nothing);
    };
    let back = back_references
        .iter()
        .find(|back| back.reference.owner == membership.owner);
    members_filter(finder, resource_type, group, membership, back).await
}

/// The filter that finds the members of a group.
async fn members_filter(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    group: &Dn,
    reference: &Reference,
    back_reference: Option<&BackReference>,
) -> Result<PushedFilter, Error> {
    let server = finder.server_for(resource_type).await?;

    if let Some(member_of) = back_reference.and_then(|back| back.attribute.as_ref())
        && !server.schema.lacks(member_of)
    {
        let filter = ldap::Filter::equal(member_of, group.to_bytes());
        // One entry that shows the group proves that the server maintains the attribute.
        let sample = Search::subtree(&resource_type.base, filter.clone(), &[]);
        if server.profile.maintains_member_of || finder.searcher.any(&sample).await?.is_some() {
            return Ok(PushedFilter::exact(filter));
        }
    }

    let attributes: Vec<AttributeName> = reference
        .kinds()
        .map(|kind| kind.attribute.clone())
        .collect();
    let group = finder
        .searcher
        .entry(group, ldap::Filter::Always, &attributes)
        .await?
        .unwrap_or_default();

    let mut members = Vec::new();
    for kind in reference.kinds() {
        let keys = group.values(&kind.attribute);
        if keys.len() > MAX_MEMBERS_IN_FILTER {
            return Ok(PushedFilter::superset(ldap::Filter::Always));
        }
        let finding = |key: &Bytes| match &kind.by {
            Some(by) => Some(ldap::Filter::equal(by, key)),
            None => Dn::from_bytes(key)
                .filter(|dn| resource_type.contains(dn))
                .map(|dn| server.finding(&dn)),
        };
        members.extend(keys.iter().filter_map(finding));
    }
    Ok(PushedFilter::superset(ldap::Filter::any(members)))
}

/// The attribute that `sortBy` names, if the type can be sorted by it.
fn sort_path<'g>(resource_type: &'g ResourceMapping, name: &str) -> Option<Path<'g>> {
    let mut path = resource_type.scim.resolve(name)?;
    if path.leaf().kind == Kind::Complex {
        path = path.with_sub(Some(path.attribute.sub("value")?));
    }

    let is_readable = path.leaf().mapped && path.leaf().mutability != Mutability::WriteOnly;
    is_readable.then_some(path)
}

fn tests_version(leaf: &Filter<'_>) -> bool {
    let Filter::Element(path, inner) = leaf else {
        return false;
    };
    path.attribute.is("meta") && inner.paths().iter().any(|sub| sub.attribute.is("version"))
}
