//! Lays `SCIM2LDAP_SECTION__KEY` variables over the file.
//!
//! A value stays text unless it is a list or a table, and the key's reader gives it its type.
//! figment's own guess would turn the password `007` into the number 7.

use figment::Figment;
use figment::providers::{Env, Serialized};
use toml::{Table, Value};

const PREFIX: &str = "SCIM2LDAP_";
const SECRETS: [&str; 3] = ["password", "signing_key", "token"];

/// A variable's name, and the keys that it sets.
type Variable = (String, Vec<String>);

pub fn merge(file: &Table) -> Result<(Table, Vec<Variable>), String> {
    let mut file = file.clone();
    file.iter_mut()
        .for_each(|(_, value)| write_times_as_text(value));
    let (mut overrides, mut variables) = (Figment::new(), Vec::new());
    for (name, text) in settings() {
        let words: Vec<&str> = name.split("__").collect();
        let keys = adopt(&mut file, &words);
        let value = read(keys.last().map_or("", String::as_str), text);
        let nested = keys.iter().rev().fold(value, |value, key| {
            Table::from_iter([(key.clone(), value)]).into()
        });
        overrides = overrides.merge(Serialized::defaults(nested));
        variables.push((format!("{PREFIX}{}", name.to_uppercase()), keys));
    }
    // figment's message may show a value, so only the keys are passed on.
    let merged = Figment::from(Serialized::defaults(file))
        .merge(overrides)
        .extract();
    let unmergeable =
        |error: figment::Error| format!("Cannot read the setting `{}`.", error.path.join("."));
    Ok((merged.map_err(unmergeable)?, variables))
}

/// The first variable that sets a key of this client whose name starts with `key`.
pub fn client_variable(client: &str, key: &str) -> Option<String> {
    let start = format!("clients__{}__{key}", spelling(client));
    let (name, _) = settings()
        .into_iter()
        .find(|(name, _)| spelling(name).starts_with(&start))?;
    Some(format!("{PREFIX}{}", name.to_uppercase()))
}

/// Kubernetes sets `SCIM2LDAP_PORT` and others for a service of our name. None has two underscores.
fn settings() -> Vec<(String, String)> {
    let environment = Env::prefixed(PREFIX);
    let settings = environment
        .iter()
        .map(|(name, text)| (name.as_str().to_owned(), text));
    settings.filter(|(name, _)| name.contains("__")).collect()
}

/// Spells a variable's keys as the file does, and drops the file's other source of the same secret.
fn adopt(file: &mut Table, words: &[&str]) -> Vec<String> {
    let Some((word, rest)) = words.split_first() else {
        return Vec::new();
    };
    let key = file
        .keys()
        .find(|key| spelling(key) == spelling(word))
        .map_or(*word, String::as_str)
        .to_owned();
    let secret = key.strip_suffix("_file").unwrap_or(&key);
    if rest.is_empty() && SECRETS.contains(&secret) {
        file.remove(secret);
        file.remove(&format!("{secret}_file"));
    }
    let below = match file.get_mut(&key) {
        Some(Value::Table(table)) => adopt(table, rest),
        _ => adopt(&mut Table::new(), rest),
    };
    [vec![key], below].concat()
}

/// A shell has no way to put a hyphen or a dot into a variable's name.
fn spelling(key: &str) -> String {
    key.to_lowercase().replace(['-', '.'], "_")
}

fn read(key: &str, text: String) -> Value {
    if SECRETS.contains(&key) || !text.starts_with(['[', '{']) {
        return text.into();
    }
    if let Ok(mut value) = text.parse() {
        write_times_as_text(&mut value);
        return value;
    }
    match text
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        Some(unquoted) => unquoted
            .split(',')
            .map(str::trim)
            .collect::<Vec<_>>()
            .into(),
        None => text.into(),
    }
}

/// figment has no type for TOML's dates.
fn write_times_as_text(value: &mut Value) {
    match value {
        Value::Datetime(time) => *value = time.to_string().into(),
        Value::Array(values) => values.iter_mut().for_each(write_times_as_text),
        Value::Table(table) => table
            .iter_mut()
            .for_each(|(_, value)| write_times_as_text(value)),
        _ => {}
    }
}
