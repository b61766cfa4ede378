//! What the headers of a table mean.

use serde_json::{Value, json};

use crate::scim::normalize::Skipped;
use crate::scim::standard::ENTERPRISE_USER;
use crate::scim::{Mutability, ResourceType, patch};

/// SCIM paths, each with the headers that Entra ID's and Okta's exports have for it. The headers are
/// simplified as by [`simplify`].
const EXPORT_HEADERS: [(&str, &str); 28] = [
    ("userName", "username userprincipalname upn login"),
    ("externalId", "externalid mailnickname"),
    ("active", "active accountenabled enabled status"),
    ("displayName", "displayname"),
    ("name.givenName", "givenname firstname"),
    ("name.familyName", "familyname surname lastname"),
    ("name.middleName", "middlename"),
    ("name.honorificPrefix", "honorificprefix"),
    ("name.honorificSuffix", "honorificsuffix"),
    ("title", "title jobtitle"),
    (
        r#"emails[type eq "work"].value"#,
        "mail email primaryemail emails emails.value",
    ),
    (
        r#"phoneNumbers[type eq "work"].value"#,
        "telephonenumber primaryphone phonenumbers phonenumbers.value",
    ),
    (
        r#"phoneNumbers[type eq "mobile"].value"#,
        "mobile mobilephone",
    ),
    (
        r#"phoneNumbers[type eq "fax"].value"#,
        "faxnumber facsimiletelephonenumber",
    ),
    (
        r#"addresses[type eq "work"].formatted"#,
        "officelocation physicaldeliveryofficename postaladdress",
    ),
    (
        r#"addresses[type eq "work"].streetAddress"#,
        "streetaddress",
    ),
    (r#"addresses[type eq "work"].locality"#, "city"),
    (r#"addresses[type eq "work"].region"#, "state"),
    (
        r#"addresses[type eq "work"].postalCode"#,
        "postalcode zipcode",
    ),
    (
        r#"addresses[type eq "work"].country"#,
        "country countrycode",
    ),
    ("enterprise:employeeNumber", "employeenumber employeeid"),
    ("enterprise:costCenter", "costcenter"),
    ("enterprise:organization", "organization"),
    ("enterprise:division", "division"),
    ("enterprise:department", "department"),
    (
        "enterprise:manager",
        "manager managerid manageruserprincipalname",
    ),
    ("preferredLanguage", "preferredlanguage"),
    ("timezone", "timezone"),
];

/// Excel translates TRUE and FALSE. The rest are Okta's statuses, of which only a deactivation
/// reaches an application.
const TRUE_WORDS: &str = "true yes y 1 wahr vrai verdadero verdadeiro vero waar sant enabled \
    active provisioned staged recovery passwordexpired lockedout suspended";
const FALSE_WORDS: &str = "false no n 0 falsch faux falso onwaar falskt disabled inactive \
    deprovisioned deactivated";

/// What one column holds.
#[derive(Clone, PartialEq)]
pub enum Column {
    /// The value at this SCIM path.
    Value(String),
    /// `active`, or its opposite under the header "Block sign in".
    Active {
        is_inverted: bool,
    },
    /// The identity provider's own id, by which a row may name its manager.
    Id,
    Skipped,
}

impl Column {
    /// The columns of a header row. Only the first for each attribute counts.
    pub fn all(headers: &[String], users: &ResourceType) -> Vec<Self> {
        let is_from_entra = headers
            .iter()
            .any(|header| simplify(header) == "userprincipalname");

        let mut columns: Vec<Self> = Vec::new();
        for header in headers {
            let column = match Self::of(header, users) {
                // There it says Member or Guest, which Entra ID does not send.
                _ if is_from_entra && simplify(header) == "usertype" => Self::Skipped,
                column if columns.contains(&column) => Self::Skipped,
                column => column,
            };
            columns.push(column);
        }
        columns
    }

    pub fn is_user_name(&self) -> bool {
        matches!(self, Self::Value(path) if path == "userName")
    }

    /// The PATCH operation that gives a resource this cell's value.
    pub fn operation(&self, cell: &str) -> Result<Option<Value>, String> {
        let (path, value) = match self {
            _ if cell.is_empty() => return Ok(None),
            Self::Id | Self::Skipped => return Ok(None),
            Self::Value(path) => (path.as_str(), json!(cell)),
            Self::Active { is_inverted } => ("active", json!(truth(cell)? != *is_inverted)),
        };
        Ok(Some(json!({ "op": "add", "path": path, "value": value })))
    }

    fn of(header: &str, users: &ResourceType) -> Self {
        let simple = simplify(header);
        if ["id", "objectid", "userid"].contains(&simple.as_str()) {
            return Self::Id;
        }

        let is_listed =
            |(_, headers): &&(&str, &str)| headers.split(' ').any(|known| known == simple);
        let listed = EXPORT_HEADERS.iter().find(is_listed);
        let path = listed.map_or(header, |(path, _)| path);
        let path = match path.strip_prefix("enterprise:") {
            Some(name) => format!("{ENTERPRISE_USER}:{name}"),
            None => path.to_owned(),
        };

        match stored_core_attribute(&path, users) {
            None => Self::Skipped,
            Some("userName") => Self::Value("userName".to_owned()),
            Some("active") => Self::Active {
                is_inverted: header.to_lowercase().starts_with("block"),
            },
            Some(_) => Self::Value(path),
        }
    }
}

/// The name of the attribute that the path leads into, if the mapping stores values there.
fn stored_core_attribute<'t>(path: &str, users: &'t ResourceType) -> Option<&'t str> {
    let body = json!({ "Operations": [{ "op": "remove", "path": path }] });
    let mut skipped = Skipped::default();
    let operations = patch::parse(users, &body, &mut skipped).ok()?;

    let attribute = operations.first()?.path.attribute;
    (attribute.mutability != Mutability::ReadOnly).then_some(attribute.name.as_str())
}

/// Makes `Job Title`, `profile.jobTitle` and `Job title [jobTitle] Required` one word.
fn simplify(header: &str) -> String {
    let in_brackets = header
        .split_once(" [")
        .and_then(|(_, rest)| rest.split_once(']'));
    let name = in_brackets.map_or(header, |(name, _)| name).to_lowercase();
    let name = ["profile.", "user."]
        .iter()
        .find_map(|prefix| name.strip_prefix(prefix))
        .unwrap_or(&name);
    name.replace(|c: char| c.is_whitespace() || c == '_' || c == '-', "")
}

fn truth(cell: &str) -> Result<bool, String> {
    let word = simplify(cell);
    let is_among = |words: &str| words.split_whitespace().any(|known| known == word);
    if is_among(TRUE_WORDS) || is_among(FALSE_WORDS) {
        Ok(is_among(TRUE_WORDS))
    } else {
        Err(format!(
            "{cell:?} does not say whether the account is enabled. Write true or false."
        ))
    }
}
