//! Reads Active Directory's schema partition, which has the limits and indexes that its subschema omits.

use uuid::Uuid;

use super::{Attribute, Catalog, Class};
use crate::directory::{Error, Searcher};
use crate::doctor::needs;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search};
use crate::mapping::Mapping;

const PARTITION: AttributeName = AttributeName::known("schemaNamingContext");
const NAME: AttributeName = AttributeName::known("lDAPDisplayName");
const GUID: AttributeName = AttributeName::known("schemaIDGUID");
const FACTS: [&str; 6] = [
    "isSingleValued",
    "systemOnly",
    "systemFlags",
    "rangeUpper",
    "searchFlags",
    "linkID",
];
const INCLUDES: [&str; 3] = ["subClassOf", "auxiliaryClass", "systemAuxiliaryClass"];
const REQUIRED: [&str; 2] = ["mustContain", "systemMustContain"];
const ALLOWED: [&str; 2] = ["mayContain", "systemMayContain"];
const LONGEST_ANCESTRY: usize = 16;

/// Of the thousands of definitions it reads those that the mapping leads to, and `name`, which a rename writes.
pub async fn read(searcher: &mut Searcher<'_>, mapping: &Mapping) -> Result<Catalog, Error> {
    let root = searcher
        .entry(&Dn::default(), Filter::Always, &[PARTITION])
        .await?
        .unwrap_or_default();
    let mut catalog = Catalog::default();
    let Some(partition) = root.text(&PARTITION).and_then(|dn| dn.parse::<Dn>().ok()) else {
        return Ok(catalog);
    };
    let wanted = |names: &[&'static str]| -> Vec<AttributeName> {
        names
            .iter()
            .copied()
            .map(AttributeName::known)
            .chain([NAME, GUID])
            .collect()
    };
    let of_class = |class| Filter::equal(&AttributeName::OBJECT_CLASS, class);
    let named = mapping
        .types
        .iter()
        .flat_map(needs::read)
        .chain([AttributeName::known("name")]);
    let filter = of_class("attributeSchema").and(Filter::any(
        named.map(|name| Filter::equal(&NAME, name.as_str())),
    ));
    for entry in searcher
        .search(&Search::subtree(&partition, filter, &wanted(&FACTS)))
        .await?
    {
        let attribute = attribute(&entry);
        catalog
            .attributes
            .insert(attribute.name.to_lowercase(), attribute);
    }
    let lists = wanted(&[&INCLUDES[..], &REQUIRED, &ALLOWED].concat());
    let usual = ["user", "group", "computer", "contact", "organizationalUnit"].map(str::to_owned);
    let mut waiting: Vec<String> = mapping
        .types
        .iter()
        .flat_map(|resource_type| resource_type.classes.clone())
        .chain(usual)
        .collect();
    for _ in 0..LONGEST_ANCESTRY {
        let filter = of_class("classSchema").and(Filter::any(
            waiting.drain(..).map(|name| Filter::equal(&NAME, name)),
        ));
        for entry in searcher
            .search(&Search::subtree(&partition, filter, &lists))
            .await?
        {
            let class = class(&entry);
            waiting.extend(class.includes.iter().cloned());
            catalog.classes.insert(class.name.to_lowercase(), class);
        }
        waiting.retain(|name| catalog.class(name).is_none());
    }
    Ok(catalog)
}

fn class(entry: &Entry) -> Class {
    let [includes, required, allowed] = [&INCLUDES[..], &REQUIRED, &ALLOWED].map(|names| {
        names
            .iter()
            .flat_map(|name| entry.texts(&AttributeName::known(name)))
            .map(str::to_owned)
            .collect()
    });
    Class {
        name: entry.text(&NAME).unwrap_or_default().to_owned(),
        includes,
        required,
        allowed,
        guid: guid(entry),
    }
}

fn attribute(entry: &Entry) -> Attribute {
    const IS_CONSTRUCTED: i64 = 4;
    const IS_INDEXED: i64 = 1;
    let [
        single,
        system_only,
        system_flags,
        longest,
        search_flags,
        reference,
    ] = FACTS.map(|name| entry.text(&AttributeName::known(name)));
    let number = |text: Option<&str>| text.and_then(|text| text.parse::<i64>().ok());
    let is_constructed = number(system_flags).is_some_and(|flags| flags & IS_CONSTRUCTED != 0);
    let is_back_link = number(reference).is_some_and(|id| id % 2 == 1);
    Attribute {
        name: entry.text(&NAME).unwrap_or_default().to_owned(),
        is_single_valued: single == Some("TRUE"),
        is_operational: is_constructed,
        is_fixed: system_only == Some("TRUE") || is_constructed || is_back_link,
        longest: longest.and_then(|text| text.parse().ok()),
        is_indexed: Some(
            reference.is_some()
                || number(search_flags).is_some_and(|flags| flags & IS_INDEXED != 0),
        ),
        guid: guid(entry),
    }
}

fn guid(entry: &Entry) -> Option<Uuid> {
    Uuid::from_slice_le(entry.values(&GUID).first()?).ok()
}
