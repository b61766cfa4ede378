//! Overrides the file's settings with `SCIM2LDAP_SECTION__KEY` variables.
//!
//! A value stays text unless it is a list or a table, and the key's reader gives it its type.
//! figment's own guess would turn the password `007` into the number 7.

use figment::Figment;
use figment::providers::{Env, Serialized};
use toml::{Table, Value};

const PREFIX: &str = "SCIM2LDAP_";
const SECRETS: [&str; 4] = ["password", "secret", "signing_key", "token"];

/// A variable's name, and the keys that it sets.
type Variable = (String, Vec<String>);

/// Returns the file's table with the environment applied, and the variables that were applied.
pub fn merge(file: &Table) -> Result<(Table, Vec<Variable>), String> {
    let mut file = file.clone();
    for (_, value) in &mut file {
        write_times_as_text(value);
    }

    let mut overrides = Figment::new();
    let mut variables = Vec::new();
    for (name, text) in settings() {
        let words: Vec<&str> = name.split("__").collect();
        let keys = keys_in_file(&file, &words);
        remove_overridden_secret(&mut file, &keys);

        let mut value = parse_value(keys.last().map_or("", String::as_str), text);
        for key in keys.iter().rev() {
            value = Table::from_iter([(key.clone(), value)]).into();
        }
        overrides = overrides.merge(Serialized::defaults(value));
        variables.push((variable_name(&name), keys));
    }

    let merged = Figment::from(Serialized::defaults(file))
        .merge(overrides)
        .extract()
        // figment's message may show a value, so only the keys are passed on.
        .map_err(|error| format!("Cannot read the setting `{}`.", error.path.join(".")))?;
    Ok((merged, variables))
}

/// The first variable that sets a key of this client whose name starts with `key`.
pub fn client_variable(client: &str, key: &str) -> Option<String> {
    let start = format!("clients__{}__{key}", normalize(client));
    let (name, _) = settings()
        .into_iter()
        .find(|(name, _)| normalize(name).starts_with(&start))?;
    Some(variable_name(&name))
}

/// The name, without the prefix, and the value of each variable that holds a setting.
fn settings() -> Vec<(String, String)> {
    Env::prefixed(PREFIX)
        .iter()
        .map(|(name, text)| (name.as_str().to_owned(), text))
        // Kubernetes sets `SCIM2LDAP_PORT` and others for a service named scim2ldap. None of those
        // has two underscores. `state_dir` is the one setting outside a section.
        .filter(|(name, _)| name.contains("__") || name == "state_dir")
        .collect()
}

fn variable_name(setting: &str) -> String {
    format!("{PREFIX}{}", setting.to_uppercase())
}

/// The keys that a variable's words stand for, spelled as in the file wherever the file has them.
fn keys_in_file(file: &Table, words: &[&str]) -> Vec<String> {
    let mut keys = Vec::new();
    let mut table = Some(file);
    for word in words {
        let existing = table.and_then(|table| {
            table
                .iter()
                .find(|(key, _)| normalize(key) == normalize(word))
        });
        match existing {
            Some((key, value)) => {
                keys.push(key.clone());
                table = value.as_table();
            }
            None => {
                keys.push((*word).to_owned());
                table = None;
            }
        }
    }
    keys
}

/// Removes both `password` and `password_file` when `keys` lead to either, and likewise for the
/// other secrets. The merged table would otherwise have two sources for one secret.
fn remove_overridden_secret(table: &mut Table, keys: &[String]) {
    match keys {
        [] => {}
        [key] => {
            let secret = key.strip_suffix("_file").unwrap_or(key);
            if SECRETS.contains(&secret) {
                table.remove(secret);
                table.remove(&format!("{secret}_file"));
            }
        }
        [key, rest @ ..] => {
            if let Some(Value::Table(below)) = table.get_mut(key) {
                remove_overridden_secret(below, rest);
            }
        }
    }
}

/// The form in which keys are compared. A shell cannot put a hyphen or a dot into a variable's name.
fn normalize(key: &str) -> String {
    key.to_lowercase().replace(['-', '.'], "_")
}

/// Parses a TOML list or table, or a list without quotes such as `[a, b]`. Anything else is text.
fn parse_value(key: &str, text: String) -> Value {
    if SECRETS.contains(&key) || !text.starts_with(['[', '{']) {
        return text.into();
    }
    if let Ok(mut value) = text.parse() {
        write_times_as_text(&mut value);
        return value;
    }
    if let Some(rest) = text.strip_prefix('[')
        && let Some(unquoted) = rest.strip_suffix(']')
    {
        let items: Vec<&str> = unquoted.split(',').map(str::trim).collect();
        return items.into();
    }
    text.into()
}

/// Replaces TOML's dates with their text, since figment has no type for them.
fn write_times_as_text(value: &mut Value) {
    match value {
        Value::Datetime(time) => *value = time.to_string().into(),
        Value::Array(values) => {
            for value in values {
                write_times_as_text(value);
            }
        }
        Value::Table(table) => {
            for (_, value) in table {
                write_times_as_text(value);
            }
        }
        _ => {}
    }
}
