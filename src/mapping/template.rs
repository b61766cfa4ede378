//! Templates, which compute names, containers and derived values from a resource.

use std::fmt;

use minijinja::value::{Serde, Value as Item};
use minijinja::{Environment, UndefinedBehavior};
use serde_json::{Map, Value};

use crate::ldap::Dn;
use crate::scim::normalize::is_primary;
use crate::scim::{Error, Resource, ScimType};

const NAME: &str = "template";
/// Enough for any expression, and an end to a loop that a client's value drives.
const FUEL: u64 = 10_000;

type Conversion = fn(&str) -> String;

pub struct Template {
    pub text: String,
    environment: Environment<'static>,
}

/// A resource as templates see it: lists by type, as in `emails.work.value`, and extensions by
/// their short names, as in `enterprise.department`.
pub struct Context(Item);

impl Template {
    pub fn text(text: &str) -> Result<Self, String> {
        Self::new(text, str::to_owned)
    }

    /// Whatever it fills in stays one value of the DN.
    pub fn dn(text: &str) -> Result<Self, String> {
        Self::new(text, Dn::escape)
    }

    pub fn is_constant(text: &str) -> bool {
        !text.contains("{{") && !text.contains("{%")
    }

    /// The dotted names that it reads.
    pub fn variables(&self) -> Vec<String> {
        let names = self
            .environment
            .get_template(NAME)
            .map(|template| template.undeclared_variables(true));
        let is_builtin =
            |name: &String| self.environment.globals().any(|(global, _)| global == name);
        names
            .into_iter()
            .flatten()
            .filter(|name| !is_builtin(name))
            .collect()
    }

    pub fn render(&self, context: &Context) -> Result<String, Error> {
        let rendered = self
            .environment
            .get_template(NAME)
            .and_then(|template| template.render(context.0.clone()));
        rendered
            .map(|text| text.trim().to_owned())
            .map_err(|error| {
                ScimType::InvalidValue.error(format!(
                    "The mapping's template {} fails on these values: {error}.",
                    Error::quote(&self.text)
                ))
            })
    }

    fn new(text: &str, escape: Conversion) -> Result<Self, String> {
        let mut environment = Environment::new();
        environment.set_undefined_behavior(UndefinedBehavior::Chainable);
        environment.set_fuel(Some(FUEL));
        environment
            .set_formatter(move |output, _, value| Ok(output.write_str(&escape(&text_of(value)))?));
        let filters: [(&str, Conversion); 4] = [
            ("local_part", local_part),
            ("ascii", ascii),
            ("if_ascii", if_ascii),
            ("file_name", file_name),
        ];
        for (name, filter) in filters {
            environment.add_filter(name, move |value: Item| filter(&text_of(&value)));
        }
        environment.add_filter("words", words);
        environment
            .add_template_owned(NAME, text.to_owned())
            .map_err(|error| error.to_string())?;
        // Filters are looked up only when they run, so a misspelt one would wait for a client to find it.
        let expressions = text
            .split('{')
            .skip(1)
            .filter_map(|part| part.split('}').next());
        let unquoted = expressions.flat_map(|expression| expression.split(['"', '\'']).step_by(2));
        for name in unquoted
            .flat_map(|part| part.split('|').skip(1))
            .filter_map(|rest| {
                rest.trim_start()
                    .split(|c: char| !c.is_alphanumeric() && c != '_')
                    .next()
            })
        {
            if environment
                .render_str(&format!("{{{{ '{name}' is filter }}}}"), ())
                .is_ok_and(|known| known.eq_ignore_ascii_case("false"))
            {
                return Err(format!(
                    "there is no filter `{name}`; the gateway adds local_part, ascii, if_ascii, file_name \
                     and words to Jinja's"
                ));
            }
        }
        Ok(Self {
            text: text.to_owned(),
            environment,
        })
    }
}

impl fmt::Debug for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.text.fmt(f)
    }
}

impl Context {
    /// `short_name` gives an extension's short name by its URN.
    pub fn new<'n>(resource: Resource, short_name: impl Fn(&str) -> Option<&'n str>) -> Self {
        let renamed = resource
            .into_iter()
            .map(|(key, value)| (short_name(&key).map_or(key, str::to_owned), by_type(value)));
        Self(Item::from(Serde(renamed.collect::<Resource>())))
    }
}

fn by_type(value: Value) -> Value {
    match value {
        Value::Object(object) => object
            .into_iter()
            .map(|(key, value)| (key, by_type(value)))
            .collect::<Resource>()
            .into(),
        Value::Array(elements) if elements.iter().all(Value::is_object) => {
            let mut types = Map::new();
            types.extend(
                elements
                    .iter()
                    .find(|element| is_primary(element))
                    .or(elements.first())
                    .map(|first| ("primary".to_owned(), first.clone())),
            );
            for element in elements {
                if let Some(name) = element
                    .get("type")
                    .and_then(Value::as_str)
                    .map(str::to_owned)
                {
                    types.entry(name).or_insert(element);
                }
            }
            types.into()
        }
        other => other,
    }
}

fn text_of(value: &Item) -> String {
    if value.is_undefined() || value.is_none() {
        String::new()
    } else {
        value.to_string()
    }
}

fn local_part(address: &str) -> String {
    address
        .rsplit_once('@')
        .map_or(address, |(local, _)| local)
        .to_owned()
}

fn ascii(text: &str) -> String {
    deunicode::deunicode_with_tofu(text, "")
        .chars()
        .filter(|c| !c.is_ascii_control())
        .collect()
}

fn if_ascii(text: &str) -> String {
    if text.is_ascii() {
        text.to_owned()
    } else {
        String::new()
    }
}

/// One part of a path, which cannot lead out of its folder.
fn file_name(text: &str) -> String {
    let is_safe =
        |(position, c): (usize, char)| c.is_alphanumeric() || (position > 0 && "._-@".contains(c));
    text.char_indices()
        .map(|(position, c)| if is_safe((position, c)) { c } else { '_' })
        .collect()
}

/// Joins the values of a list that are present with spaces.
fn words(list: Vec<Item>) -> String {
    list.iter()
        .map(text_of)
        .filter(|word| !word.is_empty())
        .collect::<Vec<_>>()
        .join(" ")
}
