//! The parameters of a read, from a URL or from a SearchRequest (RFC 7644 3.4.2 and 3.4.3).

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::filter::values;
use super::normalize::{self, is_primary};
use super::{Error, Json, Kind, Object, Path, Resource, ScimType, elements};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Query {
    pub filter: Option<String>,
    pub attributes: Vec<String>,
    pub excluded_attributes: Vec<String>,
    pub sort: Option<Sort>,
    pub paging: Paging,
    pub count: usize,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sort {
    pub by: String,
    pub descending: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Paging {
    /// Counted from 1.
    Index(usize),
    /// RFC 9865. Empty for the first page.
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

    pub fn from_url(query: &str) -> Result<Self, Error> {
        let mut read = Self::default();
        let mut seen = Vec::new();
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            read.set(&name, &value, &mut seen)?;
        }
        Ok(read)
    }

    pub fn from_search_request(body: &Value) -> Result<Self, Error> {
        let mut read = Self::default();
        let mut seen = Vec::new();
        for (name, value) in normalize::object(body)? {
            for item in elements(Some(value)) {
                match item {
                    Value::String(text) => read.set(name, text, &mut seen)?,
                    other => read.set(name, &other.to_string(), &mut seen)?,
                }
            }
        }
        Ok(read)
    }

    pub fn is_projected(&self) -> bool {
        !self.attributes.is_empty() || !self.excluded_attributes.is_empty()
    }

    /// Roughly the memory that its texts take.
    pub fn bytes(&self) -> usize {
        let cursor = if let Paging::Cursor(cursor) = &self.paging {
            Some(cursor)
        } else {
            None
        };
        let texts = self
            .attributes
            .iter()
            .chain(&self.excluded_attributes)
            .chain(&self.filter)
            .chain(cursor);
        texts
            .chain(self.sort.as_ref().map(|sort| &sort.by))
            .map(|text| size_of::<String>() + text.len())
            .sum()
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
        let mut once = |what: &'static str| {
            if seen.contains(&what) {
                return Err(ScimType::InvalidValue.error(format!("Give only one {what}.")));
            }
            seen.push(what);
            Ok(())
        };
        let unsorted = || Sort {
            by: String::new(),
            descending: false,
        };
        match name.to_ascii_lowercase().as_str() {
            "filter" => {
                once("filter")?;
                self.filter = Some(value.to_owned());
            }
            "cursor" => {
                once("of startIndex and cursor")?;
                self.paging = Paging::Cursor(value.to_owned());
            }
            _ if value.is_empty() => {}
            "startindex" => {
                once("of startIndex and cursor")?;
                self.paging = Paging::Index(number()?.max(1));
            }
            "count" => self.count = number()?.min(Self::MAX_COUNT),
            "attributes" => self.attributes.extend(names()),
            "excludedattributes" => self.excluded_attributes.extend(names()),
            "sortby" => self.sort.get_or_insert_with(unsorted).by = value.trim().to_owned(),
            "sortorder" => {
                self.sort.get_or_insert_with(unsorted).descending =
                    match value.to_ascii_lowercase().as_str() {
                        "ascending" => false,
                        "descending" => true,
                        _ => return Err(invalid("ascending or descending")),
                    };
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
        let all = values(path, resource);
        let chosen = all
            .iter()
            .find(|element| is_primary(element))
            .or(all.first());
        let value =
            chosen.and_then(|value| path.sub.map_or(Some(value), |sub| value.get(&sub.name)));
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

/// Each resource comes as JSON text.
pub fn list_response(
    total: usize,
    resources: &[Vec<u8>],
    position: Option<(&str, Json<'_>)>,
) -> Vec<u8> {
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
    const END: &[u8] = b"]}";
    let envelope = envelope.to_bytes();
    let mut body = Vec::with_capacity(
        envelope.len() + resources.iter().map(|one| one.len() + 1).sum::<usize>(),
    );
    body.extend_from_slice(envelope.strip_suffix(END).unwrap_or_default());
    for (position, resource) in resources.iter().enumerate() {
        body.extend((position > 0).then_some(b','));
        body.extend_from_slice(resource);
    }
    body.extend_from_slice(END);
    body
}

/// RFC 7644 3.4.2.4: a negative number counts as zero.
fn whole_number(text: &str) -> Option<usize> {
    let text = text.trim();
    let digits = text.strip_prefix('-').unwrap_or(text);
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    const LARGEST: usize = i32::MAX as usize;
    Some(if text.starts_with('-') {
        0
    } else {
        digits.parse().unwrap_or(LARGEST).min(LARGEST)
    })
}

/// An integer that sorts as the number does.
fn ordered_bits(number: f64) -> i128 {
    let magnitude = i128::from(number.abs().to_bits());
    match number.total_cmp(&0.0) {
        Ordering::Less => -magnitude,
        _ => magnitude,
    }
}
