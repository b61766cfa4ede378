//! A server's attributes and classes, in one form for every product.

mod active_directory;

use std::collections::{BTreeSet, HashMap};

use uuid::Uuid;

use crate::directory::{Error, Searcher};
use crate::ldap::{AttributeName, Definition, Dn, Filter};
use crate::mapping::Mapping;

const SUBSCHEMA: AttributeName = AttributeName::known("subschemaSubentry");
const DEFINITIONS: [AttributeName; 2] = [
    AttributeName::known("attributeTypes"),
    AttributeName::known("objectClasses"),
];

/// Keyed by each of their names, in lower case. It is empty if the account may not read the schema.
#[derive(Default)]
pub struct Catalog {
    attributes: HashMap<String, Attribute>,
    classes: HashMap<String, Class>,
}

#[derive(Clone, Default)]
pub struct Attribute {
    pub name: String,
    pub is_single_valued: bool,
    /// Any entry may have it, whatever its classes.
    pub is_operational: bool,
    /// Only the server sets it.
    pub is_fixed: bool,
    /// These three are known only on Active Directory.
    pub longest: Option<usize>,
    pub is_indexed: Option<bool>,
    pub guid: Option<Uuid>,
}

#[derive(Clone, Default)]
pub struct Class {
    pub name: String,
    /// Its superclasses, and the auxiliary classes that come with it.
    includes: Vec<String>,
    required: Vec<String>,
    allowed: Vec<String>,
    pub guid: Option<Uuid>,
}

impl Catalog {
    pub async fn read(searcher: &mut Searcher<'_>, mapping: &Mapping) -> Result<Self, Error> {
        if searcher.server().await?.is_active_directory() {
            return active_directory::read(searcher, mapping).await;
        }
        let root = searcher
            .entry(&Dn::default(), Filter::Always, &[SUBSCHEMA])
            .await?
            .unwrap_or_default();
        let mut catalog = Self::default();
        let Some(dn) = root.text(&SUBSCHEMA).and_then(|dn| dn.parse().ok()) else {
            return Ok(catalog);
        };
        let filter = Filter::equal(&AttributeName::OBJECT_CLASS, "subschema");
        let subschema = searcher
            .entry(&dn, filter, &DEFINITIONS)
            .await?
            .unwrap_or_default();
        let [attribute_types, classes] =
            DEFINITIONS.map(|name| subschema.texts(&name).map(Definition::parse));
        for parsed in attribute_types {
            let attribute = Attribute {
                name: parsed.values("NAME").take(1).collect(),
                is_single_valued: parsed.has("SINGLE-VALUE"),
                is_operational: parsed
                    .values("USAGE")
                    .any(|usage| usage != "userApplications"),
                is_fixed: parsed.has("NO-USER-MODIFICATION"),
                ..Attribute::default()
            };
            catalog.attributes.extend(
                parsed
                    .values("NAME")
                    .map(|name| (name.to_lowercase(), attribute.clone())),
            );
        }
        for parsed in classes {
            let [includes, required, allowed] = ["SUP", "MUST", "MAY"]
                .map(|keyword| parsed.values(keyword).map(str::to_owned).collect());
            let class = Class {
                name: parsed.values("NAME").take(1).collect(),
                includes,
                required,
                allowed,
                guid: None,
            };
            catalog.classes.extend(
                parsed
                    .values("NAME")
                    .map(|name| (name.to_lowercase(), class.clone())),
            );
        }
        Ok(catalog)
    }

    pub fn is_empty(&self) -> bool {
        self.attributes.is_empty() || self.classes.is_empty()
    }

    pub fn attribute(&self, name: &str) -> Option<&Attribute> {
        self.attributes.get(&name.split(';').next()?.to_lowercase())
    }

    pub fn class(&self, name: &str) -> Option<&Class> {
        self.classes.get(&name.to_lowercase())
    }

    pub fn class_names(&self) -> impl Iterator<Item = &str> {
        self.classes.values().map(|class| class.name.as_str())
    }

    /// Also by their aliases, as `gn` and `givenName` are.
    pub fn are_same(&self, one: &str, other: &str) -> bool {
        let first_name = |name| {
            self.attribute(name)
                .map_or(name, |attribute| attribute.name.as_str())
        };
        first_name(one).eq_ignore_ascii_case(first_name(other))
    }

    pub fn required_by(&self, classes: &[String]) -> BTreeSet<&str> {
        self.lineage(classes)
            .into_iter()
            .flat_map(|class| &class.required)
            .map(String::as_str)
            .collect()
    }

    pub fn allowed_by(&self, classes: &[String]) -> BTreeSet<&str> {
        let all = self
            .lineage(classes)
            .into_iter()
            .flat_map(|class| class.required.iter().chain(&class.allowed));
        all.map(String::as_str).collect()
    }

    /// Whether an entry of these classes may have the attribute.
    pub fn allows(&self, classes: &[String], name: &AttributeName) -> bool {
        self.attribute(name.as_str())
            .is_some_and(|attribute| attribute.is_operational)
            || classes
                .iter()
                .any(|class| class.eq_ignore_ascii_case("extensibleObject"))
            || self
                .allowed_by(classes)
                .iter()
                .any(|allowed| self.are_same(allowed, name.as_str()))
    }

    /// The one of these classes that includes the most, which is the one that an entry is known by.
    pub fn most_specific(&self, classes: &[String]) -> Option<&Class> {
        self.class(
            classes
                .iter()
                .max_by_key(|class| self.lineage(std::slice::from_ref(class)).len())?,
        )
    }

    fn lineage(&self, classes: &[String]) -> Vec<&Class> {
        let mut found: Vec<&Class> = Vec::new();
        let mut waiting: Vec<&Class> = classes.iter().filter_map(|name| self.class(name)).collect();
        while let Some(class) = waiting.pop() {
            if found.iter().all(|known| known.name != class.name) {
                found.push(class);
                waiting.extend(class.includes.iter().filter_map(|name| self.class(name)));
            }
        }
        found
    }
}
