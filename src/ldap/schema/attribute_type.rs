//! One attribute type of a schema (RFC 4512 4.1.2).

use uuid::Uuid;

use super::definition::Definition;

/// What a server says about one attribute. Rules and syntax are its own, without inherited ones.
#[derive(Debug, Default)]
pub struct AttributeType {
    /// The primary name, and then any aliases.
    pub names: Vec<String>,
    pub supertype: Option<String>,
    /// The name of the equality matching rule, in lower case.
    pub equality: Option<String>,
    /// The name of the ordering matching rule, in lower case.
    pub ordering: Option<String>,
    /// The name of the substring matching rule, in lower case.
    pub substring: Option<String>,
    /// The OID of the syntax.
    pub syntax: Option<String>,
    pub is_single_valued: bool,
    /// Whether any entry may have the attribute, whatever its classes.
    pub is_operational: bool,
    /// Whether only the server sets the attribute.
    pub is_read_only: bool,
    /// The most characters in a value. Only Active Directory publishes a limit that it enforces.
    pub max_length: Option<usize>,
    /// Only Active Directory says whether an attribute is indexed.
    pub is_indexed: Option<bool>,
    /// How Active Directory's access rules name the attribute.
    pub guid: Option<Uuid>,
}

impl AttributeType {
    /// Reads one value of a subschema's `attributeTypes`.
    pub fn parse(text: &str) -> Self {
        let definition = Definition::parse(text);
        let first = |keyword| definition.values(keyword).next();
        let lower_case = |keyword| first(keyword).map(str::to_ascii_lowercase);
        // A length in braces may follow the OID. It is only a hint (RFC 4512 4.1.2).
        let syntax = first("SYNTAX").and_then(|syntax| syntax.split('{').next());

        Self {
            names: definition.values("NAME").map(str::to_owned).collect(),
            supertype: lower_case("SUP"),
            equality: lower_case("EQUALITY"),
            ordering: lower_case("ORDERING"),
            substring: lower_case("SUBSTR"),
            syntax: syntax.map(str::to_owned),
            is_single_valued: definition.has("SINGLE-VALUE"),
            is_operational: first("USAGE").is_some_and(|usage| usage != "userApplications"),
            is_read_only: definition.has("NO-USER-MODIFICATION"),
            ..Self::default()
        }
    }

    pub fn name(&self) -> &str {
        self.names.first().map_or("", String::as_str)
    }

    /// Whether this is the primary name or an alias, in any letter case.
    pub fn has_name(&self, name: &str) -> bool {
        self.names.iter().any(|own| own.eq_ignore_ascii_case(name))
    }
}
