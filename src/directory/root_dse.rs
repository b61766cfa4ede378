//! Learns what a server is and supports, from its root DSE and its schema.

use super::Credentials;
use super::connection::{Connection, Portion};
use crate::ldap::profile::{self, SchemaSource};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Schema, Search, ServerInfo};

const WHO_AM_I: &str = "1.3.6.1.4.1.4203.1.11.3";

const FEATURES: [AttributeName; 2] = [
    AttributeName::known("supportedControl"),
    AttributeName::known("supportedExtension"),
];
const NAMING_CONTEXTS: AttributeName = AttributeName::known("namingContexts");
const SUBSCHEMA: AttributeName = AttributeName::known("subschemaSubentry");
const ATTRIBUTE_TYPES: AttributeName = AttributeName::known("attributeTypes");

/// What the account may not read is taken to be absent. An error is a lost connection.
pub async fn read_server_info(
    connection: &mut Connection,
    credentials: &Credentials,
    base_dn: &Dn,
) -> Result<ServerInfo, String> {
    let wanted = [
        FEATURES.as_slice(),
        &[NAMING_CONTEXTS, SUBSCHEMA],
        &profile::ROOT_DSE_ATTRIBUTES,
    ]
    .concat();
    let root = first(
        connection,
        &Search::entry(&Dn::default(), Filter::Always, &wanted),
    )
    .await?
    .unwrap_or_default();
    let contexts = root
        .texts(&NAMING_CONTEXTS)
        .filter_map(|context| context.parse::<Dn>().ok());
    let nearest = contexts
        .filter(|context| !context.is_root() && base_dn.is_within(context))
        .max_by_key(|context| context.comparable().len());
    let mut server = ServerInfo {
        profile: profile::detect(&root),
        features: FEATURES
            .iter()
            .flat_map(|name| root.texts(name))
            .map(str::to_owned)
            .collect(),
        naming_context: nearest.unwrap_or_else(|| base_dn.clone()),
        ..ServerInfo::default()
    };
    // Active Directory's schema names no matching rules.
    if let Some(dn) = root
        .text(&SUBSCHEMA)
        .and_then(|dn| dn.parse().ok())
        .filter(|_| server.profile.schema_source == SchemaSource::Subschema)
    {
        let filter = Filter::equal(&AttributeName::OBJECT_CLASS, "subschema");
        let subschema = first(connection, &Search::entry(&dn, filter, &[ATTRIBUTE_TYPES]))
            .await?
            .unwrap_or_default();
        server.schema = Schema::parse(subschema.texts(&ATTRIBUTE_TYPES));
    }
    server.own_dn = own_dn(connection, credentials, &server).await?;
    Ok(server)
}

async fn own_dn(
    connection: &mut Connection,
    credentials: &Credentials,
    server: &ServerInfo,
) -> Result<Option<Dn>, String> {
    let told = if server.supports(WHO_AM_I) {
        connection.identity().await?
    } else {
        None
    };
    let name = match (
        told.as_deref()
            .and_then(|identity| identity.split_once(':')),
        credentials,
    ) {
        (Some((_, name)), _) => name.trim(),
        (None, Credentials::Password { name, .. }) => name,
        (None, Credentials::Certificate) => return Ok(None),
    };
    if let Ok(dn) = name.parse() {
        return Ok(Some(dn));
    }
    // `user@domain` is a UPN, or else an account name with the domain's implicit suffix.
    let account = name
        .rsplit('\\')
        .next()
        .and_then(|name| name.split('@').next())
        .unwrap_or(name);
    for (attribute, value) in [("userPrincipalName", name), ("sAMAccountName", account)] {
        let filter = Filter::equal(&AttributeName::known(attribute), value);
        if let Some(entry) = first(
            connection,
            &Search::subtree(&server.naming_context, filter, &[]),
        )
        .await?
        {
            return Ok(Some(entry.dn));
        }
    }
    Ok(None)
}

async fn first(connection: &mut Connection, search: &Search<'_>) -> Result<Option<Entry>, String> {
    let answer = connection
        .search(search, &search.filter.to_string(), Portion::Unpaged)
        .await?;
    Ok(answer
        .entries
        .into_iter()
        .next()
        .map(|partial| partial.entry))
}
