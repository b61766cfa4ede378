//! Finds what kind of directory this is, where its users and groups are, and which classes they have.

use std::collections::HashMap;

use super::{Arguments, Dialogue};
use crate::cli::Failure;
use crate::diagnostics::text::printable;
use crate::directory::{Directory, Error, Searcher, Settings, code};
use crate::doctor::Vendor;
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search};

const CLASS: AttributeName = AttributeName::OBJECT_CLASS;
const CONTEXTS: [AttributeName; 2] = [
    AttributeName::known("defaultNamingContext"),
    AttributeName::known("namingContexts"),
];

pub struct Layout {
    /// A built-in mapping.
    pub extends: String,
    pub base_dn: Dn,
    pub user_base: Dn,
    pub group_base: Dn,
    /// These two say where the entries differ from what `extends` expects.
    pub adds_posix_accounts: bool,
    pub other_groups: Option<GroupClass>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum GroupClass {
    Names,
    UniqueNames,
    Posix,
}

/// What is sought: users or groups.
struct Quarry {
    noun: &'static str,
    flag: &'static str,
    filter: Filter,
    /// The usual containers, the likeliest first.
    usual: &'static [&'static str],
}

/// How many entries each container holds that have each class, in lower case. The empty class counts all.
type Census = HashMap<Dn, HashMap<String, usize>>;

pub async fn layout(
    settings: Settings,
    arguments: &Arguments,
    dialogue: &Dialogue,
) -> Result<Layout, Failure> {
    let directory = Directory::new(settings.clone());
    let searcher = &mut directory.searcher(true);
    let vendor = Vendor::of(searcher).await?;
    dialogue.tell(&format!("Connected to {vendor}."));
    let usual = arguments
        .mapping
        .as_deref()
        .or(vendor.mapping())
        .ok_or_else(|| {
            Failure::Usage(
                "No built-in mapping is made for this server. Name the nearest with --mapping."
                    .to_owned(),
            )
        })?;
    let base_dn = match &arguments.base_dn {
        Some(dn) => dn.clone(),
        None => dialogue.ask(
            "The base DN",
            "--base-dn",
            base(searcher).await?.map(|dn| dn.to_string()),
            str::parse,
        )?,
    };
    // An account that is named user@domain is found only once the base is known.
    let directory = Directory::new(Settings {
        base_dn: base_dn.clone(),
        ..settings
    });
    let searcher = &mut directory.searcher(true);
    require(searcher, &base_dn, "--base-dn").await?;

    let [users, groups] = quarries(searcher.server().await?.is_active_directory());
    let (user_base, users) = container(
        searcher,
        &base_dn,
        arguments.user_base.as_ref(),
        users,
        dialogue,
    )
    .await?;
    let (group_base, groups) = container(
        searcher,
        &base_dn,
        arguments.group_base.as_ref(),
        groups,
        dialogue,
    )
    .await?;
    let mut layout = Layout {
        extends: usual.to_owned(),
        base_dn,
        user_base,
        group_base,
        adds_posix_accounts: false,
        other_groups: None,
    };
    if arguments.mapping.is_none() && usual != "active-directory" {
        layout.fit_classes(&users, &groups);
    }
    dialogue.tell(&format!("The mapping extends \"{}\".", layout.extends));
    Ok(layout)
}

impl Layout {
    fn fit_classes(&mut self, users: &HashMap<String, usize>, groups: &HashMap<String, usize>) {
        let count = |classes: &HashMap<String, usize>, class: &str| {
            classes.get(class).copied().unwrap_or(0)
        };
        let is_posix = count(users, "posixaccount") * 2 > count(users, "");
        // The last of equals wins: a group of RFC 2307bis has posixGroup beside the class that holds its members.
        let classes = [
            ("posixgroup", GroupClass::Posix),
            ("groupofuniquenames", GroupClass::UniqueNames),
            ("groupofnames", GroupClass::Names),
        ];
        let commonest = classes
            .into_iter()
            .filter(|(name, _)| count(groups, name) > 0)
            .max_by_key(|(name, _)| count(groups, name));
        let class = commonest.map(|(_, class)| class);
        if is_posix
            && self.extends == "openldap"
            && class.is_none_or(|class| class == GroupClass::Posix)
        {
            self.extends = "openldap-posix".to_owned();
        } else {
            (self.adds_posix_accounts, self.other_groups) =
                (is_posix, class.filter(|class| *class != GroupClass::Names));
        }
    }
}

fn quarries(is_active_directory: bool) -> [Quarry; 2] {
    let of_class = |class| Filter::equal(&CLASS, class);
    let (users, groups) = if is_active_directory {
        let ordinary =
            Filter::equal(&AttributeName::known("isCriticalSystemObject"), "TRUE").negated();
        (
            Filter::equal(&AttributeName::known("sAMAccountType"), "805306368")
                .and(ordinary.clone()),
            of_class("group").and(ordinary),
        )
    } else {
        (
            of_class("inetOrgPerson"),
            Filter::any(["groupOfNames", "groupOfUniqueNames", "posixGroup"].map(of_class)),
        )
    };
    [
        Quarry {
            noun: "users",
            flag: "--user-base",
            filter: users,
            usual: &["ou=People", "ou=Users", "cn=Users"],
        },
        Quarry {
            noun: "groups",
            flag: "--group-base",
            filter: groups,
            usual: &["ou=Groups", "ou=Group", "cn=Users"],
        },
    ]
}

/// The tree that the account is in, or else the server's default or only one.
async fn base(searcher: &mut Searcher<'_>) -> Result<Option<Dn>, Error> {
    let root = searcher
        .entry(&Dn::default(), Filter::Always, &CONTEXTS)
        .await?
        .unwrap_or_default();
    let [default, all] = CONTEXTS.map(|name| {
        root.texts(&name)
            .filter_map(|dn| dn.parse().ok())
            .collect::<Vec<Dn>>()
    });
    let own = searcher.server().await?.own_dn.clone().unwrap_or_default();
    let around = all
        .iter()
        .filter(|dn| !dn.is_root() && own.is_within(dn))
        .max_by_key(|dn| dn.comparable().len());
    Ok(around
        .or(default.first())
        .or(all.first().filter(|_| all.len() == 1))
        .cloned())
}

/// The container, with the classes of what it holds.
async fn container(
    searcher: &mut Searcher<'_>,
    base_dn: &Dn,
    given: Option<&Dn>,
    quarry: Quarry,
    dialogue: &Dialogue,
) -> Result<(Dn, HashMap<String, usize>), Failure> {
    let census = census(searcher, base_dn, quarry.filter.clone()).await?;
    let chosen = match given {
        Some(dn) => dn.under(base_dn),
        None => {
            let likeliest = likeliest(searcher, base_dn, &census, &quarry)
                .await?
                .map(|dn| dn.to_string());
            let question = format!("The container of the {}", quarry.noun);
            dialogue.ask(&question, quarry.flag, likeliest, |text| {
                Ok(text.parse::<Dn>()?.under(base_dn))
            })?
        }
    };
    require(searcher, &chosen, quarry.flag).await?;
    let (mut inside, mut outside) = (HashMap::new(), 0);
    for (parent, classes) in census {
        if parent.is_within(&chosen) {
            classes
                .into_iter()
                .for_each(|(class, count)| *inside.entry(class).or_default() += count);
        } else {
            outside += classes.get("").unwrap_or(&0);
        }
    }
    if outside > 0 {
        let Quarry { noun, flag, .. } = quarry;
        dialogue.tell(&format!(
            "  Clients will not see the {noun} outside it, at least {outside}. {flag} chooses another."
        ));
    }
    Ok((chosen, inside))
}

/// The branch of the base that holds the most, or else the first usual one that exists.
async fn likeliest(
    searcher: &mut Searcher<'_>,
    base_dn: &Dn,
    census: &Census,
    quarry: &Quarry,
) -> Result<Option<Dn>, Error> {
    let mut branches: HashMap<Dn, usize> = HashMap::new();
    for (parent, classes) in census {
        let ancestors = std::iter::successors(Some(parent.clone()), |dn| {
            (!dn.is_root()).then(|| dn.parent())
        });
        let branch = ancestors
            .take_while(|dn| dn != base_dn)
            .last()
            .unwrap_or_else(|| base_dn.clone());
        *branches.entry(branch).or_default() += classes.get("").unwrap_or(&0);
    }
    if let Some((fullest, _)) = branches
        .into_iter()
        .max_by_key(|(dn, count)| (*count, dn.comparable().to_owned()))
    {
        return Ok(Some(fullest));
    }
    for usual in quarry
        .usual
        .iter()
        .filter_map(|name| name.parse::<Dn>().ok())
    {
        if let Some(entry) = searcher
            .entry(&usual.under(base_dn), Filter::Always, &[])
            .await?
        {
            return Ok(Some(entry.dn));
        }
    }
    Ok(None)
}

/// What comes before a size limit is a good enough sample, and doctor reports the limit.
async fn census(
    searcher: &mut Searcher<'_>,
    base_dn: &Dn,
    filter: Filter,
) -> Result<Census, Error> {
    let (own, mut census) = (searcher.server().await?.own_dn.clone(), Census::new());
    // Active Directory makes these two groups itself, and does not mark them as its own.
    let is_stock = |entry: &Entry| {
        entry
            .dn
            .rdn()
            .iter()
            .any(|(_, name)| ["DnsAdmins", "DnsUpdateProxy"].contains(&name.as_str()))
    };
    let gather = |(): &mut (), page: Vec<Entry>| {
        for entry in page.iter().filter(|entry| {
            Some(&entry.dn) != own.as_ref() && entry.dn != *base_dn && !is_stock(entry)
        }) {
            let classes = census.entry(entry.dn.parent()).or_default();
            entry
                .texts(&CLASS)
                .chain([""])
                .for_each(|class| *classes.entry(class.to_lowercase()).or_default() += 1);
        }
    };
    match searcher
        .fold(&Search::subtree(base_dn, filter, &[CLASS]), gather)
        .await
    {
        Err(error)
            if !matches!(
                error.code(),
                Some(code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED)
            ) =>
        {
            Err(error)
        }
        _ => Ok(census),
    }
}

async fn require(searcher: &mut Searcher<'_>, dn: &Dn, flag: &str) -> Result<(), Failure> {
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
        Self::Run(printable(&format!(
            "A search of the directory failed: {error}. Nothing was written."
        )))
    }
}
