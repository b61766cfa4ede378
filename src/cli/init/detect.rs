//! Finds out what kind of directory this is, where its users and groups are, and which classes
//! they have.

use std::collections::HashMap;

use super::arguments::Arguments;
use super::dialogue::Dialogue;
use super::layout::{ClassCounts, Layout};
use crate::cli::Failure;
use crate::diagnostics::text::printable;
use crate::directory::{Directory, Error, Searcher, Settings, code};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search};

const DEFAULT_NAMING_CONTEXT: AttributeName = AttributeName::known("defaultNamingContext");
const NAMING_CONTEXTS: AttributeName = AttributeName::known("namingContexts");

/// What a container is sought for: users or groups.
struct SearchTarget<'a> {
    noun: &'static str,
    /// The flag that names the container.
    flag: &'static str,
    /// That flag's value.
    given: Option<&'a Dn>,
    filter: &'static str,
    /// The likeliest first.
    usual_containers: &'static [&'static str],
}

/// The container that was chosen, with the classes of the entries in and below it.
struct Container {
    dn: Dn,
    classes: ClassCounts,
}

pub async fn detect_layout(
    settings: Settings,
    arguments: &Arguments,
    dialogue: &Dialogue,
) -> Result<Layout, Failure> {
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

    let users = SearchTarget {
        noun: "users",
        flag: "--user-base",
        given: arguments.user_base.as_ref(),
        filter: setup.user_filter,
        usual_containers: &["ou=People", "ou=Users", "cn=Users"],
    };
    let groups = SearchTarget {
        noun: "groups",
        flag: "--group-base",
        given: arguments.group_base.as_ref(),
        filter: setup.group_filter,
        usual_containers: &["ou=Groups", "ou=Group", "cn=Users"],
    };
    let users = choose_container(searcher, &base_dn, &users, dialogue).await?;
    let groups = choose_container(searcher, &base_dn, &groups, dialogue).await?;

    let mut layout = Layout {
        extends: extends.to_owned(),
        base_dn,
        user_base: users.dn,
        group_base: groups.dn,
        has_ns_persons: false,
        adds_posix_accounts: false,
        other_group_class: None,
    };
    if arguments.mapping.is_none() && !setup.has_fixed_classes {
        layout.fit_classes(&users.classes, &groups.classes);
    }
    dialogue.tell(&format!("The mapping extends \"{}\".", layout.extends));

    let ns_persons = users.classes.of("nsPerson");
    if ns_persons > 0 && !layout.has_ns_persons {
        dialogue.tell(&format!(
            "  Clients will not see the users of the class nsPerson, at least {ns_persons}. \
             docs/389ds.md says how to serve both kinds."
        ));
    }
    Ok(layout)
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

async fn choose_container(
    searcher: &mut Searcher<'_>,
    base_dn: &Dn,
    target: &SearchTarget<'_>,
    dialogue: &Dialogue,
) -> Result<Container, Failure> {
    let SearchTarget { noun, flag, .. } = target;
    let filter = Filter::raw(target.filter).map_err(Failure::Run)?;
    let counts_by_parent = count_by_parent(searcher, base_dn, filter).await?;

    let dn = match target.given {
        Some(dn) => dn.under(base_dn),
        None => {
            let detected = match fullest_branch(base_dn, &counts_by_parent) {
                Some(branch) => Some(branch),
                None => usual_container(searcher, base_dn, target).await?,
            };
            let question = format!("The container of the {noun}");
            let parse = |text: &str| Ok(text.parse::<Dn>()?.under(base_dn));
            dialogue.ask(&question, flag, detected.map(|dn| dn.to_string()), parse)?
        }
    };
    require_entry(searcher, &dn, flag).await?;

    let mut classes = ClassCounts::default();
    let mut outside = 0;
    for (parent, counts) in counts_by_parent {
        if parent.is_within(&dn) {
            classes.merge(counts);
        } else {
            outside += counts.entries;
        }
    }
    if outside > 0 {
        dialogue.tell(&format!(
            "  Clients will not see the {noun} outside it, at least {outside}. \
             {flag} chooses another."
        ));
    }
    Ok(Container { dn, classes })
}

/// The child of the base that has the most entries below it, or the base if they are its own.
fn fullest_branch(base_dn: &Dn, counts_by_parent: &HashMap<Dn, ClassCounts>) -> Option<Dn> {
    let mut entries_by_branch: HashMap<Dn, usize> = HashMap::new();
    for (parent, counts) in counts_by_parent {
        let mut branch = parent.clone();
        while branch != *base_dn && branch.parent() != *base_dn && !branch.is_root() {
            branch = branch.parent();
        }
        *entries_by_branch.entry(branch).or_default() += counts.entries;
    }

    // The DN decides a tie, so that every run chooses the same branch.
    let (fullest, _) = entries_by_branch
        .into_iter()
        .max_by_key(|(dn, entries)| (*entries, dn.comparable().to_owned()))?;
    Some(fullest)
}

/// The first of the usual containers that exists.
async fn usual_container(
    searcher: &mut Searcher<'_>,
    base_dn: &Dn,
    target: &SearchTarget<'_>,
) -> Result<Option<Dn>, Error> {
    let names = target.usual_containers.iter();
    for relative in names.filter_map(|name| name.parse::<Dn>().ok()) {
        let dn = relative.under(base_dn);
        if let Some(entry) = searcher.entry(&dn, Filter::Always, &[]).await? {
            return Ok(Some(entry.dn));
        }
    }
    Ok(None)
}

/// Counts the entries that match, apart from the gateway's account and the server's own groups.
async fn count_by_parent(
    searcher: &mut Searcher<'_>,
    base_dn: &Dn,
    filter: Filter,
) -> Result<HashMap<Dn, ClassCounts>, Error> {
    let server = searcher.server().await?;
    let stock_groups = server.profile.setup.stock_groups;
    let is_ignored = |dn: &Dn| {
        let mut names = dn.rdn().iter().map(|(_, name)| name.as_str());
        let is_stock_group = names.any(|name| stock_groups.contains(&name));
        is_stock_group || dn == base_dn || server.own_dn.as_ref() == Some(dn)
    };

    // The counts live outside the fold, so that they outlast an error.
    let mut counts: HashMap<Dn, ClassCounts> = HashMap::new();
    let count_page = |(): &mut (), page: Vec<Entry>| {
        for entry in page.iter().filter(|entry| !is_ignored(&entry.dn)) {
            counts.entry(entry.dn.parent()).or_default().count(entry);
        }
    };
    let attributes = [AttributeName::OBJECT_CLASS];
    let search = Search::subtree(base_dn, filter, &attributes);
    let Err(error) = searcher.fold(&search, count_page).await else {
        return Ok(counts);
    };

    match error.code() {
        // The entries before a limit are a good enough sample, and doctor reports the limit.
        Some(code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED) => Ok(counts),
        _ => Err(error),
    }
}

async fn require_entry(searcher: &mut Searcher<'_>, dn: &Dn, flag: &str) -> Result<(), Failure> {
    if !dn.is_root() && searcher.entry(dn, Filter::Always, &[]).await?.is_some() {
        return Ok(());
    }

    let problem = format!("\"{dn}\" does not exist, or the account may not see it.");
    Err(Failure::Run(format!(
        "{} Create it, or name another with {flag}. Nothing was written.",
        printable(&problem)
    )))
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let message = format!("A search of the directory failed: {error}. Nothing was written.");
        Self::Run(printable(&message))
    }
}
