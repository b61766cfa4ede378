//! Learns enough of an account's password to tell later whether it has changed.
//!
//! Directories show the gateway's account more or less of it, so the best evidence at hand is used.

use aws_lc_rs::digest::{Context, SHA256};

use crate::gateway::finder::Finder;
use crate::ldap::profile::PasswordMethod;
use crate::ldap::{AttributeName, Dn, Entry, Filter, ServerInfo};
use crate::mapping::ResourceMapping;
use crate::scim::{Error, ErrorKind};

const USER_PASSWORD: AttributeName = AttributeName::known("userPassword");
const LAST_WRITER: AttributeName = AttributeName::known("modifiersName");

/// A digest that differs after any change of the password.
#[derive(Clone, PartialEq)]
pub struct PasswordStamp {
    pub digest: Vec<u8>,
    /// Whether it may rest on a time in whole seconds, and so miss a change within the same second.
    pub is_coarse: bool,
    /// Whether it also differs after any other write to the entry.
    pub is_of_last_write: bool,
}

/// Goes by the first of these that the directory shows: that there is no password, its hash, the
/// server's record of its last change or the lack of one, and the last write to the entry.
pub async fn password_stamp(
    finder: &mut Finder<'_>,
    resource_type: &ResourceMapping,
    dn: &Dn,
) -> Result<PasswordStamp, Error> {
    let server = finder.server_for(resource_type).await?;
    let has_hash = resource_type.password_method(&server) == Some(PasswordMethod::Operation);

    let of_change = server.profile.password_change_attributes.iter().copied();
    let of_change: Vec<AttributeName> = of_change.map(AttributeName::known).collect();
    let mut of_last_write = vec![ServerInfo::CHANGE_STAMP, LAST_WRITER];
    of_last_write.extend(resource_type.modified.clone());
    let mut attributes = [of_change.as_slice(), &of_last_write].concat();

    if has_hash {
        // Without the right to search the attribute, neither this filter nor its opposite matches.
        let has_none = Filter::Present(USER_PASSWORD).negated();
        if let Some(entry) = finder.searcher.entry(dn, has_none, &of_change).await? {
            return Ok(stamp_of("none", &entry, &of_change));
        }
        attributes.push(USER_PASSWORD);
    }

    let entry = finder.searcher.entry(dn, Filter::Always, &attributes);
    let entry = entry.await?.unwrap_or_default();
    let is_shown = |attribute: &AttributeName| !entry.values(attribute).is_empty();

    if is_shown(&USER_PASSWORD) {
        Ok(stamp_of("hash", &entry, &[USER_PASSWORD]))
    } else if of_change.iter().any(is_shown) {
        Ok(PasswordStamp {
            is_coarse: has_hash,
            ..stamp_of("change", &entry, &of_change)
        })
    } else if would_record_change(finder, &server, dn, &of_change).await? {
        Ok(stamp_of("unchanged", &entry, &[]))
    } else if of_last_write.iter().any(is_shown) {
        Ok(PasswordStamp {
            is_coarse: true,
            is_of_last_write: true,
            ..stamp_of("write", &entry, &of_last_write)
        })
    } else {
        Err(ErrorKind::Configuration.error(format!(
            "The directory does not show when {dn} was changed, so a link would outlive a new \
             password. Give the gateway's account the rights that `doctor --rights` prints."
        )))
    }
}

/// Whether the entry surely has no record of a change, and the next change would make one. An
/// imported password has none.
async fn would_record_change(
    finder: &mut Finder<'_>,
    server: &ServerInfo,
    dn: &Dn,
    records: &[AttributeName],
) -> Result<bool, Error> {
    if records.is_empty() || !server.supports(ServerInfo::ACCOUNT_USABILITY) {
        return Ok(false);
    }

    // The server judges an entry's usability only if a password policy covers it.
    let has_none = Filter::any(records.iter().cloned().map(Filter::Present)).negated();
    Ok(finder.searcher.entry(dn, has_none, &[]).await?.is_some()
        && finder.searcher.is_usable(dn).await?.is_some())
}

fn stamp_of(kind: &str, entry: &Entry, attributes: &[AttributeName]) -> PasswordStamp {
    let mut context = Context::new(&SHA256);
    context.update(kind.as_bytes());
    for attribute in attributes {
        let mut values = entry.values(attribute).to_vec();
        values.sort();
        for value in values {
            context.update(&(value.len() as u64).to_be_bytes());
            context.update(&value);
        }
    }

    PasswordStamp {
        digest: context.finish().as_ref().to_vec(),
        is_coarse: false,
        is_of_last_write: false,
    }
}
