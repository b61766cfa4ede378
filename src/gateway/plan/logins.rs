//! Keeps login names unique in the whole directory, whichever line of the mapping writes them.

use super::unique::whole_directory;
use crate::gateway::finder::Finder;
use crate::ldap::login::is_system_name;
use crate::ldap::{
    AttributeName, Edit, EditKind, Edits, Entry, Filter, Search, ServerInfo, Step, is_same_name,
};
use crate::mapping::{Draft, Mapping, Mark};
use crate::scim::{Error, ScimType};

pub const UID: AttributeName = AttributeName::known("uid");
pub const ACCOUNT_NAME: AttributeName = AttributeName::known("sAMAccountName");
pub const PRINCIPAL_NAME: AttributeName = AttributeName::known("userPrincipalName");
const MAX_ACCOUNT_NAME_LENGTH: usize = 20;

/// Finds the entries that people sign in to by this value of a login attribute.
pub fn signs_in_as(server: &ServerInfo, attribute: &AttributeName, login: &str) -> Filter {
    Filter::any([
        Filter::equal(attribute, login),
        by_implicit_upn(server, attribute, login),
    ])
}

/// In Active Directory every account also signs in as `sAMAccountName@domain`, unless another has
/// that as its `userPrincipalName` (MS-ADTS 5.1.1.1.1). This finds the other side of such a pair.
pub fn by_implicit_upn(server: &ServerInfo, attribute: &AttributeName, login: &str) -> Filter {
    let Some(domain) = server.logon_domain() else {
        return Filter::Never;
    };
    match login.rsplit_once('@') {
        Some((name, suffix))
            if *attribute == PRINCIPAL_NAME && suffix.eq_ignore_ascii_case(&domain) =>
        {
            Filter::equal(&ACCOUNT_NAME, name)
        }
        None if *attribute == ACCOUNT_NAME => {
            Filter::equal(&PRINCIPAL_NAME, format!("{login}@{domain}"))
        }
        _ => Filter::Never,
    }
}

/// Whether the login would stand for a local account on the machines that the entry can sign in to.
pub fn shadows_system_account(entry: &Entry, attribute: &AttributeName, login: &str) -> bool {
    let mut classes = entry.texts(&AttributeName::OBJECT_CLASS);
    *attribute == UID
        && is_system_name(login)
        && classes.any(|class| class.eq_ignore_ascii_case("posixAccount"))
}

/// Refuses the draft's new login names if another entry signs in by one of them.
///
/// A retired entry that is in the way only by its implicit UPN gives that up.
pub async fn refuse_taken_logins(
    finder: &mut Finder<'_>,
    draft: &mut Draft<'_>,
) -> Result<(), Error> {
    let resource_type = draft.resource_type;
    let server = finder.server_for(resource_type).await?;
    let base = whole_directory(finder, &server);
    let mut attributes = vec![ACCOUNT_NAME];
    attributes.extend(
        resource_type
            .ids
            .0
            .iter()
            .chain(&resource_type.marks.0)
            .cloned(),
    );

    for (attribute, login) in new_logins(draft, &server) {
        if shadows_system_account(&draft.entry, &attribute, &login) {
            return Err(ScimType::Uniqueness.error(format!(
                "The login name {} belongs to a system account on Unix machines. Choose another.",
                Error::quote(&login)
            )));
        }

        let filter = unchecked_clashes(draft, &server, &attribute, &login);
        for holder in finder
            .searcher
            .search(&Search::subtree(&base, filter, &attributes))
            .await?
        {
            if holder.dn == draft.original.dn {
                continue;
            }
            let is_retired = resource_type.contains(&holder.dn)
                && resource_type.marks.has(&holder, &Mark::Retired);
            let has_implicitly =
                by_implicit_upn(&server, &attribute, &login).evaluate(&holder) == Some(true);
            if !is_retired || !has_implicitly {
                let paths = resource_type.paths_of(&attribute);
                let field = paths.first().map_or(attribute.as_str(), String::as_str);
                return Err(taken(field, &login, has_implicitly));
            }

            let id = resource_type.id_of(&holder)?;
            let mut new_name = format!("retired-{}", id.simple());
            new_name.truncate(MAX_ACCOUNT_NAME_LENGTH);
            let old_name = holder.values(&ACCOUNT_NAME).to_vec();
            let edit = Edit::new(
                EditKind::Swap,
                &ACCOUNT_NAME,
                old_name,
                vec![new_name.into_bytes()],
            );
            draft
                .preparation_steps
                .extend(Step::modify(&holder.dn, Edits::from_iter([edit])));
        }
    }
    Ok(())
}

/// Refuses a new name that the mapping's groups could never list, such as `jürgen` for `memberUid`.
pub fn refuse_unlistable_login(
    mapping: &Mapping,
    server: &ServerInfo,
    draft: &Draft<'_>,
) -> Result<(), Error> {
    let resource_type = draft.resource_type;
    let Some(members) = mapping.membership() else {
        return Ok(());
    };
    let Some(by) = &members.by else {
        return Ok(());
    };
    let Some(name) = members.key_of(&draft.entry) else {
        return Ok(());
    };

    let is_new = members.key_of(&draft.original).as_ref() != Some(&name);
    let can_join = members.targets.contains(&resource_type.scim.name);
    if !is_new || !can_join || server.schema.accepts(&members.attribute, &name) {
        return Ok(());
    }
    let source = resource_type.paths_of(by).pop();
    Err(ScimType::InvalidValue.error(format!(
        "The {} {} cannot be used, because groups list their members in {}, which holds only ASCII.",
        source.unwrap_or_else(|| by.to_string()),
        Error::quote(&String::from_utf8_lossy(&name)),
        members.attribute
    )))
}

/// The login names that the draft adds, each with its attribute.
fn new_logins(draft: &Draft<'_>, server: &ServerInfo) -> Vec<(AttributeName, String)> {
    let mut logins = Vec::new();
    for name in server.profile.login_attributes {
        let attribute = AttributeName::known(name);
        let old_logins = draft.original.values(&attribute);
        for login in draft.entry.texts(&attribute) {
            if !old_logins
                .iter()
                .any(|old| is_same_name(old, login.as_bytes()))
            {
                logins.push((attribute.clone(), login.to_owned()));
            }
        }
    }
    logins
}

/// Finds the entries that clash with the login, except those that earlier searches have ruled out.
fn unchecked_clashes(
    draft: &Draft<'_>,
    server: &ServerInfo,
    attribute: &AttributeName,
    login: &str,
) -> Filter {
    let resource_type = draft.resource_type;
    let is_chosen_free = |attribute: &AttributeName| {
        resource_type
            .computed
            .iter()
            .any(|computed| computed.attribute == *attribute && computed.is_unique)
    };
    if is_chosen_free(attribute) {
        return Filter::Never;
    }

    let mut implicit = by_implicit_upn(server, attribute, login);
    if is_chosen_free(&ACCOUNT_NAME) && implicit.evaluate(&draft.entry) == Some(true) {
        implicit = Filter::Never;
    }
    let is_unique_line = resource_type
        .value_mappings()
        .any(|line| line.attribute == *attribute && line.uniqueness.is_some());
    if is_unique_line {
        implicit
    } else {
        Filter::any([Filter::equal(attribute, login), implicit])
    }
}

fn taken(field: &str, login: &str, is_implicit: bool) -> Error {
    let login = Error::quote(login);
    ScimType::Uniqueness.error(if is_implicit {
        format!(
            "Another account already signs in as {login}, because its {ACCOUNT_NAME} is the part \
             before the @."
        )
    } else {
        format!(
            "Another entry in the directory already has that {field}, {login}, as its login name."
        )
    })
}
