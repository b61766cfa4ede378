//! Learns what a server is and supports, from its root DSE and its schema.

use super::Credentials;
use super::connection::{Connection, SearchMode};
use crate::ldap::profile::{self, SchemaSource};
use crate::ldap::schema::{ObjectClass, partition};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Schema, Search, ServerInfo};

const WHO_AM_I: &str = "1.3.6.1.4.1.4203.1.11.3";

const FEATURES: [AttributeName; 2] = [
    AttributeName::known("supportedControl"),
    AttributeName::known("supportedExtension"),
];
const NAMING_CONTEXTS: AttributeName = AttributeName::known("namingContexts");
const SUBSCHEMA: AttributeName = AttributeName::known("subschemaSubentry");
const SCHEMA_PARTITION: AttributeName = AttributeName::known("schemaNamingContext");
const OBJECT_CLASSES: AttributeName = AttributeName::known("objectClasses");
const ATTRIBUTE_TYPES: AttributeName = AttributeName::known("attributeTypes");

/// What the account may not read is taken to be absent. An error is a lost connection.
pub async fn read_server_info(
    connection: &mut Connection,
    credentials: &Credentials,
    base_dn: &Dn,
) -> Result<ServerInfo, String> {
    let root_dse = read_root_dse(connection).await?;

    let mut server = ServerInfo {
        profile: profile::detect(&root_dse),
        features: FEATURES
            .iter()
            .flat_map(|name| root_dse.texts(name))
            .map(str::to_owned)
            .collect(),
        naming_context: naming_context(&root_dse, base_dn),
        ..ServerInfo::default()
    };

    server.schema = match server.profile.schema_source {
        SchemaSource::Subschema => read_schema(connection, &root_dse).await?,
        // Active Directory's subschema names no matching rules, so it is not worth reading.
        SchemaSource::SchemaPartition => read_limits(connection, &root_dse).await?,
    };
    server.own_dn = find_own_dn(connection, credentials, &server).await?;
    Ok(server)
}

async fn read_root_dse(connection: &mut Connection) -> Result<Entry, String> {
    let attributes = [
        FEATURES.as_slice(),
        &[NAMING_CONTEXTS, SUBSCHEMA, SCHEMA_PARTITION],
        &profile::ROOT_DSE_ATTRIBUTES,
    ]
    .concat();
    let root = Dn::default();
    let search = Search::entry(&root, Filter::Always, &attributes);
    Ok(first_entry(connection, &search).await?.unwrap_or_default())
}

/// The nearest naming context that holds the base DN, or else the base DN itself.
fn naming_context(root_dse: &Entry, base_dn: &Dn) -> Dn {
    root_dse
        .texts(&NAMING_CONTEXTS)
        .filter_map(|context| context.parse::<Dn>().ok())
        .filter(|context| !context.is_root() && base_dn.is_within(context))
        .max_by_key(|context| context.comparable().len())
        .unwrap_or_else(|| base_dn.clone())
}

async fn read_schema(connection: &mut Connection, root_dse: &Entry) -> Result<Schema, String> {
    let Some(dn) = root_dse.text(&SUBSCHEMA).and_then(|dn| dn.parse().ok()) else {
        return Ok(Schema::default());
    };

    let filter = Filter::equal(&AttributeName::OBJECT_CLASS, "subschema");
    let attributes = [ATTRIBUTE_TYPES, OBJECT_CLASSES];
    let search = Search::entry(&dn, filter, &attributes);
    let subschema = first_entry(connection, &search).await?.unwrap_or_default();

    let mut schema = Schema::parse(subschema.texts(&ATTRIBUTE_TYPES));
    for definition in subschema.texts(&OBJECT_CLASSES) {
        schema.add_object_class(ObjectClass::parse(definition));
    }
    Ok(schema)
}

/// A limit that is missed, because the server cuts the list short, only makes it refuse a value
/// that could have been fitted.
async fn read_limits(connection: &mut Connection, root_dse: &Entry) -> Result<Schema, String> {
    let mut schema = Schema::default();
    let Some(Ok(base)) = root_dse.text(&SCHEMA_PARTITION).map(str::parse::<Dn>) else {
        return Ok(schema);
    };

    let properties = partition::LIMIT_PROPERTIES;
    let search = Search::subtree(&base, partition::limited_text_attributes(), &properties);
    let filter = search.filter.to_string();
    for partial in connection
        .search(&search, &filter, SearchMode::Unpaged)
        .await?
        .entries
    {
        schema.add_limits(partition::attribute_type(&partial.entry));
    }
    Ok(schema)
}

/// Finds the entry that the connection is bound as.
async fn find_own_dn(
    connection: &mut Connection,
    credentials: &Credentials,
    server: &ServerInfo,
) -> Result<Option<Dn>, String> {
    // Only the server knows which account a certificate stands for.
    let must_ask = matches!(credentials, Credentials::Certificate);
    let identity = if must_ask || server.supports(WHO_AM_I) {
        connection.identity().await?
    } else {
        None
    };

    // RFC 4513 5.2.1.8: an identity is `dn:` and a DN, or `u:` and a user name.
    let reported = identity
        .as_deref()
        .and_then(|identity| identity.split_once(':'));
    let name = match (reported, credentials) {
        (Some((_, name)), _) => name.trim(),
        (None, Credentials::Password { name, .. }) => name,
        (None, Credentials::Certificate) => return Ok(None),
    };

    match name.parse() {
        Ok(dn) => Ok(Some(dn)),
        Err(_) => find_account(connection, name, &server.naming_context).await,
    }
}

/// Finds an Active Directory account by `DOMAIN\user` or `user@domain`. The latter is a UPN, or
/// else an account name with the domain's implicit suffix.
async fn find_account(
    connection: &mut Connection,
    logon_name: &str,
    domain: &Dn,
) -> Result<Option<Dn>, String> {
    let without_prefix = logon_name.rsplit('\\').next().unwrap_or(logon_name);
    let account_name = without_prefix.split('@').next().unwrap_or(without_prefix);

    for (attribute, value) in [
        ("userPrincipalName", logon_name),
        ("sAMAccountName", account_name),
    ] {
        let filter = Filter::equal(&AttributeName::known(attribute), value);
        let search = Search::subtree(domain, filter, &[]);
        if let Some(entry) = first_entry(connection, &search).await? {
            return Ok(Some(entry.dn));
        }
    }
    Ok(None)
}

async fn first_entry(
    connection: &mut Connection,
    search: &Search<'_>,
) -> Result<Option<Entry>, String> {
    let filter = search.filter.to_string();
    let answer = connection
        .search(search, &filter, SearchMode::Unpaged)
        .await?;
    Ok(answer
        .entries
        .into_iter()
        .next()
        .map(|partial| partial.entry))
}
