//! Templates, which compute names, containers and derived values from a resource.

use std::fmt;

use minijinja::value::{Serde, Value as JinjaValue, merge_maps};
use minijinja::{Environment, UndefinedBehavior};
use serde_json::{Map, Value};

use crate::ldap::Dn;
use crate::ldap::login::to_login;
use crate::scim::normalize::is_primary;
use crate::scim::{Error, Resource, ScimType};

/// The name of the only template in each environment.
const NAME: &str = "template";
/// A limit on a template's work: enough for any expression, and an end to a loop that a client's
/// value drives.
const MAX_FUEL: u64 = 10_000;

type Conversion = fn(&str) -> String;

/// The filters from text to text that the gateway adds to Jinja's.
const TEXT_FILTERS: [(&str, Conversion); 5] = [
    ("login", login),
    ("local_part", local_part),
    ("ascii", ascii),
    ("if_ascii", if_ascii),
    ("file_name", file_name),
];

/// A compiled Jinja template from a mapping.
pub struct Template {
    pub text: String,
    environment: Environment<'static>,
}

/// A resource as templates see it: lists by type, as in `emails.work.value`, and extensions by
/// their short names, as in `enterprise.department`.
pub struct Context(JinjaValue);

impl Template {
    /// A template for plain text.
    pub fn text(text: &str) -> Result<Self, String> {
        Self::new(text, str::to_owned)
    }

    /// A template for a DN. Whatever it fills in is escaped, and so stays one value of the DN.
    pub fn dn(text: &str) -> Result<Self, String> {
        Self::new(text, Dn::escape)
    }

    pub fn is_constant(text: &str) -> bool {
        !text.contains("{{") && !text.contains("{%")
    }

    /// The dotted names that the template reads.
    pub fn variables(&self) -> Vec<String> {
        let Ok(template) = self.environment.get_template(NAME) else {
            return Vec::new();
        };
        let is_built_in = |name: &str| self.environment.globals().any(|(global, _)| global == name);
        template
            .undeclared_variables(true)
            .into_iter()
            .filter(|name| !is_built_in(name))
            .collect()
    }

    /// The template's result, without white space at its ends.
    pub fn render(&self, context: &Context) -> Result<String, Error> {
        let rendered = self
            .environment
            .get_template(NAME)
            .and_then(|template| template.render(context.0.clone()));

        match rendered {
            Ok(text) => Ok(text.trim().to_owned()),
            Err(error) => Err(ScimType::InvalidValue.error(format!(
                "The mapping's template {} fails on these values: {error}.",
                Error::quote(&self.text)
            ))),
        }
    }

    fn new(text: &str, escape: Conversion) -> Result<Self, String> {
        let mut environment = environment(escape);
        environment
            .add_template_owned(NAME, text.to_owned())
            .map_err(|error| error.to_string())?;

        // Jinja looks a filter up only when it runs, so a misspelt one would wait for a client to
        // find it.
        if let Some(name) = filter_names(text).find(|name| lacks_filter(&environment, name)) {
            return Err(format!(
                "there is no filter `{name}`; the gateway adds local_part, ascii, if_ascii, \
                 file_name, login and words to Jinja's"
            ));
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
        let mut variables = Resource::new();
        for (key, value) in resource {
            let name = short_name(&key).map_or(key, str::to_owned);
            variables.insert(name, index_lists_by_type(value));
        }
        Self(JinjaValue::from(Serde(variables)))
    }

    /// This context, with these values under `computed`.
    pub fn with_computed(&self, values: Resource) -> Self {
        let addition = Resource::from_iter([("computed".to_owned(), values.into())]);
        Self(merge_maps([
            JinjaValue::from(Serde(addition)),
            self.0.clone(),
        ]))
    }
}

/// An environment that passes every value through `escape` on its way into the result.
fn environment(escape: Conversion) -> Environment<'static> {
    let mut environment = Environment::new();
    environment.set_undefined_behavior(UndefinedBehavior::Chainable);
    environment.set_fuel(Some(MAX_FUEL));
    environment.set_formatter(move |output, _, value| {
        let text = escape(&text_of(value));
        Ok(output.write_str(&text)?)
    });

    for (name, filter) in TEXT_FILTERS {
        environment.add_filter(name, move |value: JinjaValue| filter(&text_of(&value)));
    }
    environment.add_filter("words", words);
    environment
}

/// The words that follow a `|` inside braces and outside quotes.
fn filter_names(template: &str) -> impl Iterator<Item = &str> {
    let after_braces = template.split('{').skip(1);
    let expressions = after_braces.filter_map(|rest| rest.split('}').next());
    let unquoted = expressions.flat_map(|expression| expression.split(['"', '\'']).step_by(2));
    let after_pipes = unquoted.flat_map(|part| part.split('|').skip(1));

    let ends_name = |c: char| !c.is_alphanumeric() && c != '_';
    after_pipes.filter_map(move |rest| rest.trim_start().split(ends_name).next())
}

fn lacks_filter(environment: &Environment<'_>, name: &str) -> bool {
    let question = format!("{{{{ '{name}' is filter }}}}");
    environment
        .render_str(&question, ())
        .is_ok_and(|answer| answer.eq_ignore_ascii_case("false"))
}

/// Turns each list of objects into an object that holds the first element of each type, and the
/// primary element under `primary`.
fn index_lists_by_type(value: Value) -> Value {
    match value {
        Value::Object(object) => object
            .into_iter()
            .map(|(key, value)| (key, index_lists_by_type(value)))
            .collect(),
        Value::Array(elements) if elements.iter().all(Value::is_object) => {
            let mut by_type = Map::new();
            let flagged = elements.iter().find(|element| is_primary(element));
            if let Some(primary) = flagged.or(elements.first()) {
                by_type.insert("primary".to_owned(), primary.clone());
            }

            for element in elements {
                if let Some(name) = element.get("type").and_then(Value::as_str) {
                    by_type.entry(name.to_owned()).or_insert(element);
                }
            }
            by_type.into()
        }
        other => other,
    }
}

fn text_of(value: &JinjaValue) -> String {
    if value.is_undefined() || value.is_none() {
        String::new()
    } else {
        value.to_string()
    }
}

fn local_part(address: &str) -> String {
    match address.rsplit_once('@') {
        Some((local, _)) => local.to_owned(),
        None => address.to_owned(),
    }
}

fn ascii(text: &str) -> String {
    let mut ascii = deunicode::deunicode_with_tofu(text, "");
    ascii.retain(|c| !c.is_ascii_control());
    ascii
}

fn login(text: &str) -> String {
    to_login(&ascii(text))
}

fn if_ascii(text: &str) -> String {
    if text.is_ascii() {
        text.to_owned()
    } else {
        String::new()
    }
}

/// The text as one part of a path, which cannot lead out of its folder.
fn file_name(text: &str) -> String {
    let mut name = String::new();
    for c in text.chars() {
        let is_safe = c.is_alphanumeric() || (!name.is_empty() && "._-@".contains(c));
        name.push(if is_safe { c } else { '_' });
    }
    name
}

/// Joins the values of a list that are present with spaces.
fn words(list: Vec<JinjaValue>) -> String {
    let mut words: Vec<String> = list.iter().map(text_of).collect();
    words.retain(|word| !word.is_empty());
    words.join(" ")
}
