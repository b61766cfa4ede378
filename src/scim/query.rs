//! The parameters of a read, from a URL or from a SearchRequest (RFC 7644 3.4.2 and 3.4.3).

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::normalize::{self, is_primary};
use super::resource::values_at;
use super::{Error, Json, Kind, Object, Path, Resource, ScimType, elements};

/// No parameter that the gateway knows has a longer name.
const MAX_PARAMETER_NAME: usize = 32;

/// What a client asks of a read. Its attribute names are not yet known to exist.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Query {
    pub filter: Option<String>,
    pub attributes: Vec<String>,
    pub excluded_attributes: Vec<String>,
    pub sort: Option<Sort>,
    pub paging: Paging,
    pub count: usize,
}

/// `sortBy` and `sortOrder`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Sort {
    pub by: String,
    pub descending: bool,
}

/// Where a page starts.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Paging {
    /// `startIndex`, counted from 1.
    Index(usize),
    /// A cursor (RFC 9865), which is empty for the first page.
    Cursor(String),
}

/// A resource's place in a sorted list. Resources without a value come last (RFC 7644 3.4.2.3).
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum SortKey {
    Number(i128),
    Text(Box<str>),
    Absent,
}

impl Query {
    pub const DEFAULT_COUNT: usize = 100;
    pub const MAX_COUNT: usize = 1000;

    pub fn from_url(query_string: &str) -> Result<Self, Error> {
        let mut query = Self::default();
        let mut seen = Vec::new();
        for (name, value) in form_urlencoded::parse(query_string.as_bytes()) {
            query.set(&name, &value, &mut seen)?;
        }
        Ok(query)
    }

    pub fn from_search_request(body: &Value) -> Result<Self, Error> {
        let mut query = Self::default();
        let mut seen = Vec::new();
        for (name, value) in normalize::object(body)? {
            // `set` reads the name anew for each item, which a long name would make quadratic.
            if name.len() > MAX_PARAMETER_NAME {
                continue;
            }
            for item in elements(Some(value)) {
                match item {
                    Value::String(text) => query.set(name, text, &mut seen)?,
                    other => query.set(name, &other.to_string(), &mut seen)?,
                }
            }
        }
        Ok(query)
    }

    pub fn is_projected(&self) -> bool {
        !self.attributes.is_empty() || !self.excluded_attributes.is_empty()
    }

    /// Roughly the memory that the query's texts take.
    pub fn bytes(&self) -> usize {
        let cursor = match &self.paging {
            Paging::Cursor(cursor) => Some(cursor),
            Paging::Index(_) => None,
        };
        let sort_by = self.sort.as_ref().map(|sort| &sort.by);

        let names = self.attributes.iter().chain(&self.excluded_attributes);
        let texts = names.chain(&self.filter).chain(cursor).chain(sort_by);
        texts.map(|text| size_of::<String>() + text.len()).sum()
    }

    /// The sort, unless only its order was given.
    pub fn sorting(&self) -> Option<&Sort> {
        self.sort.as_ref().filter(|sort| !sort.by.is_empty())
    }

    fn set(&mut self, name: &str, value: &str, seen: &mut Vec<&'static str>) -> Result<(), Error> {
        let invalid = |rule: &str| ScimType::InvalidValue.error(format!("{name} must be {rule}."));
        let names = || {
            value
                .split(',')
                .map(str::trim)
                .filter(|name| !name.is_empty())
                .map(str::to_owned)
        };
        let number = || whole_number(value).ok_or_else(|| invalid("a whole number"));
        // The later of two filters or positions must not quietly cancel the earlier.
        let mut allow_once = |what: &'static str| {
            if seen.contains(&what) {
                return Err(ScimType::InvalidValue.error(format!("Give only one {what}.")));
            }
            seen.push(what);
            Ok(())
        };

        match name.to_ascii_lowercase().as_str() {
            "filter" => {
                allow_once("filter")?;
                self.filter = Some(value.to_owned());
            }
            "cursor" => {
                allow_once("of startIndex and cursor")?;
                self.paging = Paging::Cursor(value.to_owned());
            }
            _ if value.is_empty() => {}
            "startindex" => {
                allow_once("of startIndex and cursor")?;
                self.paging = Paging::Index(number()?.max(1));
            }
            "count" => self.count = number()?.min(Self::MAX_COUNT),
            "attributes" => self.attributes.extend(names()),
            "excludedattributes" => self.excluded_attributes.extend(names()),
            "sortby" => self.sort.get_or_insert_default().by = value.trim().to_owned(),
            "sortorder" => {
                let descending = match value.to_ascii_lowercase().as_str() {
                    "ascending" => false,
                    "descending" => true,
                    _ => return Err(invalid("ascending or descending")),
                };
                self.sort.get_or_insert_default().descending = descending;
            }
            _ => {}
        }
        Ok(())
    }
}

impl Default for Query {
    fn default() -> Self {
        Self {
            filter: None,
            attributes: Vec::new(),
            excluded_attributes: Vec::new(),
            sort: None,
            paging: Paging::Index(1),
            count: Self::DEFAULT_COUNT,
        }
    }
}

impl SortKey {
    /// RFC 7644 3.4.2.3: a multi-valued attribute sorts by its primary value, or else its first.
    pub fn of(path: &Path<'_>, resource: &Resource) -> Self {
        let all = values_at(path, resource);
        let chosen = all
            .iter()
            .find(|element| is_primary(element))
            .or(all.first());
        let value = match path.sub {
            Some(sub) => chosen.and_then(|element| element.get(&sub.name)),
            None => chosen,
        };

        let key = value.and_then(|value| match path.leaf().kind {
            Kind::Boolean => Some(Self::Number(value.as_bool()?.into())),
            Kind::Integer => Some(Self::Number(value.as_i64()?.into())),
            Kind::Decimal => Some(Self::Number(ordered_bits(value.as_f64()?))),
            Kind::DateTime => Some(Self::Number(
                normalize::timestamp(value.as_str()?)?.as_nanosecond(),
            )),
            _ => Some(Self::Text(path.leaf().fold(value.as_str()?).into())),
        });
        key.unwrap_or(Self::Absent)
    }
}

/// The ListResponse message around resources that are already JSON text. `position` is the
/// `startIndex` or `nextCursor` member.
pub fn list_response(
    total: usize,
    resources: &[Vec<u8>],
    position: Option<(&str, Json<'_>)>,
) -> Vec<u8> {
    const END: &[u8] = b"]}";

    let mut envelope = Object::with_capacity(5);
    envelope.push(
        "schemas",
        Json::List(vec![
            "urn:ietf:params:scim:api:messages:2.0:ListResponse".into(),
        ]),
    );
    envelope.push("totalResults", Json::Number(total.into()));
    envelope.0.extend(position);
    envelope.push("itemsPerPage", Json::Number(resources.len().into()));
    envelope.push("Resources", Json::List(Vec::new()));
    let envelope = envelope.to_bytes();

    // The resources go into the empty list at the end of the envelope.
    let resources_size: usize = resources.iter().map(|resource| resource.len() + 1).sum();
    let mut body = Vec::with_capacity(envelope.len() + resources_size);
    body.extend_from_slice(envelope.strip_suffix(END).unwrap_or_default());
    for (index, resource) in resources.iter().enumerate() {
        if index > 0 {
            body.push(b',');
        }
        body.extend_from_slice(resource);
    }
    body.extend_from_slice(END);
    body
}

/// RFC 7644 3.4.2.4: a negative number counts as zero.
fn whole_number(text: &str) -> Option<usize> {
    const MAX_NUMBER: usize = i32::MAX as usize;

    let text = text.trim();
    let digits = text.strip_prefix('-').unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    if text.starts_with('-') {
        return Some(0);
    }
    Some(digits.parse().unwrap_or(MAX_NUMBER).min(MAX_NUMBER))
}

/// An integer that sorts as the number does.
fn ordered_bits(number: f64) -> i128 {
    let magnitude = i128::from(number.abs().to_bits());
    match number.total_cmp(&0.0) {
        Ordering::Less => -magnitude,
        _ => magnitude,
    }
}
