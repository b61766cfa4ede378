//! Finds out what kind of directory this is, where its users and groups are, and which classes
//! they have.

use clap::ValueEnum;

use super::arguments::{AdoptBy, Arguments};
use super::census::Census;
use super::dialogue::Dialogue;
use super::layout::Layout;
use super::scope::{choose_scopes, require_entry};
use super::warnings::{Population, warnings};
use crate::cli::Failure;
use crate::diagnostics::text::printable;
use crate::directory::{Directory, Error, Searcher, Settings};
use crate::ldap::profile::Setup;
use crate::ldap::{AttributeName, Dn, Filter};

const DEFAULT_NAMING_CONTEXT: AttributeName = AttributeName::known("defaultNamingContext");
const NAMING_CONTEXTS: AttributeName = AttributeName::known("namingContexts");
const SHADOW_EXPIRE: AttributeName = AttributeName::known("shadowExpire");
/// Finds Unix accounts, also those that have no class for a person.
const ACCOUNT_FILTER: &str = "(&(uid=*)(|(objectClass=account)(objectClass=posixAccount)))";

/// The layout, and warnings about those whom it would miss or duplicate.
pub async fn detect_layout(
    settings: Settings,
    arguments: &Arguments,
    dialogue: &Dialogue,
) -> Result<(Layout, Vec<String>), Failure> {
    let directory = Directory::new(settings.clone());
    let searcher = &mut directory.searcher();
    let profile = searcher.server().await?.profile;
    dialogue.tell(&format!("Connected to {}.", profile.name));

    let setup = &profile.setup;
    let Some(extends) = arguments.mapping.as_deref().or(setup.built_in_mapping) else {
        let message =
            "No built-in mapping is made for this server. Name the nearest with --mapping.";
        return Err(Failure::Usage(message.to_owned()));
    };
    let base_dn = match &arguments.base_dn {
        Some(dn) => dn.clone(),
        None => {
            let detected = likeliest_base(searcher).await?.map(|dn| dn.to_string());
            dialogue.ask("The base DN", "--base-dn", detected, str::parse)?
        }
    };

    // Connects again, because an account named user@domain is found only once the base is known.
    let directory = Directory::new(Settings {
        base_dn: base_dn.clone(),
        ..settings
    });
    let searcher = &mut directory.searcher();
    require_entry(searcher, &base_dn, "--base-dn").await?;

    let population = count_population(searcher, &base_dn, setup).await?;
    let everyone = population.persons.merged(&population.bare_accounts);
    let adopt_by = choose_rules(&everyone, arguments, dialogue)?;

    // Only a mapping that adopts serves the bare accounts.
    let users = if adopt_by.is_empty() {
        &population.persons
    } else {
        &everyone
    };
    let groups = &population.groups;
    let (user_scope, group_scope) =
        choose_scopes(searcher, &base_dn, users, groups, arguments, dialogue).await?;
    let user_counts = users.sum(|parent| user_scope.contains(parent));
    let group_counts = groups.sum(|parent| group_scope.contains(parent));

    let mut layout = Layout {
        extends: extends.to_owned(),
        base_dn,
        users: user_scope,
        groups: group_scope,
        adopt_by,
        people: user_counts.entries,
        has_nis_schema: !searcher.server().await?.schema.lacks(&SHADOW_EXPIRE),
        has_ns_persons: false,
        adds_posix_accounts: false,
        other_group_class: None,
    };
    if arguments.mapping.is_none() && !setup.has_fixed_classes {
        layout.fit_classes(&user_counts, &group_counts);
    }
    dialogue.tell(&format!("The mapping extends \"{}\".", layout.extends));

    let warnings = warnings(&layout, &population);
    Ok((layout, warnings))
}

/// The naming context that holds the account, or else the server's default or only one.
async fn likeliest_base(searcher: &mut Searcher<'_>) -> Result<Option<Dn>, Error> {
    let attributes = [DEFAULT_NAMING_CONTEXT, NAMING_CONTEXTS];
    let root_dse = searcher
        .entry(&Dn::default(), Filter::Always, &attributes)
        .await?
        .unwrap_or_default();
    let contexts: Vec<Dn> = root_dse
        .texts(&NAMING_CONTEXTS)
        .filter_map(|dn| dn.parse().ok())
        .collect();

    let account = searcher.server().await?.own_dn.clone().unwrap_or_default();
    let around_account = contexts
        .iter()
        .filter(|context| !context.is_root() && account.is_within(context))
        .max_by_key(|context| context.comparable().len());
    if let Some(context) = around_account {
        return Ok(Some(context.clone()));
    }

    if let Some(Ok(default)) = root_dse.text(&DEFAULT_NAMING_CONTEXT).map(str::parse) {
        return Ok(Some(default));
    }
    match contexts.as_slice() {
        [only] => Ok(Some(only.clone())),
        _ => Ok(None),
    }
}

async fn count_population(
    searcher: &mut Searcher<'_>,
    base_dn: &Dn,
    setup: &Setup,
) -> Result<Population, Failure> {
    let parse = |text| Filter::raw(text).map_err(Failure::Run);
    let is_person = parse(setup.user_filter)?;

    let mut bare_accounts = Census::default();
    if !setup.has_fixed_classes {
        let is_bare = parse(ACCOUNT_FILTER)?.and(is_person.clone().negated());
        bare_accounts = Census::take(searcher, base_dn, is_bare).await?;
    }
    Ok(Population {
        persons: Census::take(searcher, base_dn, is_person).await?,
        bare_accounts,
        groups: Census::take(searcher, base_dn, parse(setup.group_filter)?).await?,
    })
}

/// The rules of `--adopt-by`, each once. Without any, an operator who is being asked can choose.
fn choose_rules(
    everyone: &Census,
    arguments: &Arguments,
    dialogue: &Dialogue,
) -> Result<Vec<AdoptBy>, Failure> {
    let mut given = arguments.adopt_by.clone();
    let people = everyone.sum(|_| true);
    if given.is_empty() && dialogue.confirms_detected && people.entries > 0 {
        dialogue.tell(&format!(
            "People who already have an account: {}. With an email address: {}. With an employee \
             number: {}.",
            people.entries, people.with_address, people.with_employee_number
        ));
        let question = "Link them to the identity provider's users by \
                        (email, employee-number, user-name, or none)";
        let usual = if people.with_address > 0 {
            "email"
        } else {
            "none"
        };
        given = dialogue.ask(question, "--adopt-by", Some(usual.to_owned()), parse_rules)?;
    }

    let mut rules = Vec::new();
    for rule in given {
        if !rules.contains(&rule) {
            rules.push(rule);
        }
    }
    Ok(rules)
}

fn parse_rules(answer: &str) -> Result<Vec<AdoptBy>, String> {
    if answer == "none" {
        return Ok(Vec::new());
    }

    let words = answer.split([' ', ',']).filter(|word| !word.is_empty());
    words
        .map(|word| AdoptBy::from_str(word, true).map_err(|_| format!("{word} is not a rule")))
        .collect()
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = format!("A search of the directory failed: {error}. Nothing was written.");
        Self::Run(printable(&message))
    }
}
