//! One object class of a schema (RFC 4512 4.1.1).

use uuid::Uuid;

use super::definition::Definition;

/// What a server says about one class. Its attributes are its own, without inherited ones.
#[derive(Debug, Default)]
pub struct ObjectClass {
    /// The primary name, and then any aliases.
    pub names: Vec<String>,
    /// The superclasses, and the auxiliary classes that come with this class.
    pub includes: Vec<String>,
    pub required: Vec<String>,
    pub optional: Vec<String>,
    /// How Active Directory's access rules name the class.
    pub guid: Option<Uuid>,
}

impl ObjectClass {
    /// Reads one value of a subschema's `objectClasses`.
    pub fn parse(text: &str) -> Self {
        let definition = Definition::parse(text);
        let list = |keyword| definition.values(keyword).map(str::to_owned).collect();

        Self {
            names: list("NAME"),
            includes: list("SUP"),
            required: list("MUST"),
            optional: list("MAY"),
            guid: None,
        }
    }

    pub fn name(&self) -> &str {
        self.names.first().map_or("", String::as_str)
    }
}
