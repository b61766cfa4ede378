//! Chooses the branches that the gateway serves, by the flags or with the operator.

use super::arguments::Arguments;
use super::census::Census;
use super::dialogue::Dialogue;
use super::layout::Scope;
use crate::cli::Failure;
use crate::diagnostics::text::printable;
use crate::directory::{Error, Searcher};
use crate::ldap::{Dn, Filter};

const MAX_LISTED_BRANCHES: usize = 20;
const MAX_LISTED_CHILDREN: usize = 8;

/// What containers are sought for: users or groups.
struct SearchTarget<'a> {
    noun: &'static str,
    /// The flag that names the containers.
    flag: &'static str,
    /// That flag's values.
    given: &'a [Dn],
    census: &'a Census,
    /// The likeliest first.
    usual_containers: &'static [&'static str],
}

/// The containers that the operator was shown, numbered from 1.
struct Menu<'a> {
    base_dn: &'a Dn,
    containers: Vec<Dn>,
}

/// The scope of the users, and that of the groups.
pub async fn choose_scopes(
    searcher: &mut Searcher<'_>,
    base_dn: &Dn,
    users: &Census,
    groups: &Census,
    arguments: &Arguments,
    dialogue: &Dialogue,
) -> Result<(Scope, Scope), Failure> {
    let mut menu = Menu {
        base_dn,
        containers: Vec::new(),
    };
    let leaves_choice = arguments.user_base.is_empty() || arguments.group_base.is_empty();
    if dialogue.confirms_detected && leaves_choice {
        menu.show(users, groups, dialogue);
    }

    let user_target = SearchTarget {
        noun: "users",
        flag: "--user-base",
        given: &arguments.user_base,
        census: users,
        usual_containers: &["ou=People", "ou=Users", "cn=Users"],
    };
    let group_target = SearchTarget {
        noun: "groups",
        flag: "--group-base",
        given: &arguments.group_base,
        census: groups,
        usual_containers: &["ou=Groups", "ou=Group", "cn=Users"],
    };
    let mut user_scope = choose_bases(searcher, &user_target, &menu, dialogue).await?;
    let mut group_scope = choose_bases(searcher, &group_target, &menu, dialogue).await?;

    let mut excluded = whole_dns(&arguments.exclude, base_dn);
    let can_exclude = |dn: &Dn| is_inside(&user_scope, dn) || is_inside(&group_scope, dn);
    if excluded.is_empty() && menu.containers.iter().any(can_exclude) {
        let question = "The containers inside those to leave out";
        let parse = |text: &str| match text {
            "none" => Ok(Vec::new()),
            _ => menu.parse(text),
        };
        excluded = dialogue.ask(question, "--exclude", Some("none".to_owned()), parse)?;
    }
    for dn in &excluded {
        require_entry(searcher, dn, "--exclude").await?;
        exclude([&mut user_scope, &mut group_scope], dn, dialogue)?;
    }
    Ok((user_scope, group_scope))
}

pub async fn require_entry(
    searcher: &mut Searcher<'_>,
    dn: &Dn,
    flag: &str,
) -> Result<(), Failure> {
    if !dn.is_root() && searcher.entry(dn, Filter::Always, &[]).await?.is_some() {
        return Ok(());
    }

    let fix = if flag == "--exclude" {
        format!("Correct or drop that {flag}.")
    } else {
        format!("Create it, or name another with {flag}.")
    };
    let problem = format!("\"{dn}\" does not exist, or the account may not see it.");
    Err(Failure::Run(format!(
        "{} {fix} Nothing was written.",
        printable(&problem)
    )))
}

async fn choose_bases(
    searcher: &mut Searcher<'_>,
    target: &SearchTarget<'_>,
    menu: &Menu<'_>,
    dialogue: &Dialogue,
) -> Result<Scope, Failure> {
    let SearchTarget { noun, flag, .. } = target;
    let base_dn = menu.base_dn;

    let mut bases = whole_dns(target.given, base_dn);
    if bases.is_empty() {
        let detected = match target.census.branches(base_dn, |_| true).first() {
            Some(fullest) => Some(fullest.dn.clone()),
            None => usual_container(searcher, base_dn, target).await?,
        };
        bases = match detected {
            // A detected DN is not parsed as an answer, since it may look like a list.
            Some(dn) if !dialogue.confirms_detected => {
                dialogue.tell(&format!("The container of the {noun}: {dn}"));
                vec![dn]
            }
            _ => {
                let question = format!("The container of the {noun}");
                let detected = detected.map(|dn| dn.to_string());
                dialogue.ask(&question, flag, detected, |text| menu.parse(text))?
            }
        };
    }

    for dn in &bases {
        require_entry(searcher, dn, flag).await?;
    }
    Ok(Scope {
        bases,
        excluded: Vec::new(),
    })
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

/// Leaves the subtree out of each scope that it lies inside.
fn exclude(scopes: [&mut Scope; 2], dn: &Dn, dialogue: &Dialogue) -> Result<(), Failure> {
    let mut has_effect = false;
    for scope in scopes {
        if let Some(base) = scope.bases.iter().find(|base| base.is_within(dn)) {
            return Err(Failure::Usage(printable(&format!(
                "--exclude \"{dn}\" would leave out all of the base \"{base}\". Drop one of the \
                 two. Nothing was written."
            ))));
        }
        if scope.is_below_base(dn) {
            scope.excluded.push(dn.clone());
            has_effect = true;
        }
    }

    if !has_effect {
        dialogue.tell(&format!(
            "\"{dn}\" lies in none of the bases, so it is out of reach without --exclude."
        ));
    }
    Ok(())
}

fn is_inside(scope: &Scope, dn: &Dn) -> bool {
    scope.is_below_base(dn) && !scope.bases.contains(dn)
}

/// The DNs with their base, each once.
fn whole_dns(dns: &[Dn], base_dn: &Dn) -> Vec<Dn> {
    let mut whole = Vec::new();
    for dn in dns.iter().map(|dn| dn.under(base_dn)) {
        if !whole.contains(&dn) {
            whole.push(dn);
        }
    }
    whole
}

impl Menu<'_> {
    /// Lists the branches that hold users or groups, each followed by the containers in it.
    fn show(&mut self, users: &Census, groups: &Census, dialogue: &Dialogue) {
        let both = users.merged(groups);
        let branches = both.branches(self.base_dn, |_| true);
        if branches.is_empty() {
            return;
        }

        dialogue.tell("       People  Groups");
        for branch in branches.iter().take(MAX_LISTED_BRANCHES) {
            let mut children = both.branches(&branch.dn, |parent| *parent != branch.dn);
            children.truncate(MAX_LISTED_CHILDREN);
            // The children of the base are branches, and are listed as such.
            if branch.dn == *self.base_dn {
                children.clear();
            }

            self.show_row(&branch.dn, "", users, groups, dialogue);
            for child in children {
                self.show_row(&child.dn, "  ", users, groups, dialogue);
            }
        }

        if branches.len() > MAX_LISTED_BRANCHES {
            let more = branches.len() - MAX_LISTED_BRANCHES;
            dialogue.tell(&format!("  Smaller branches, not listed: {more}."));
        }
        if both.is_partial {
            dialogue.tell("  The server's size limit cut the count short.");
        }
        dialogue.tell(
            "Answer with a DN, or with one or more numbers, such as 1 3. The first takes new entries.",
        );
    }

    fn show_row(
        &mut self,
        dn: &Dn,
        indent: &str,
        users: &Census,
        groups: &Census,
        dialogue: &Dialogue,
    ) {
        self.containers.push(dn.clone());
        let number = self.containers.len();
        let people = users.sum(|parent| parent.is_within(dn)).entries;
        let groups = groups.sum(|parent| parent.is_within(dn)).entries;
        dialogue.tell(&format!(
            "{number:>4}  {people:>7} {groups:>7}  {indent}{dn}"
        ));
    }

    /// Reads one DN, or numbers from the list.
    fn parse(&self, answer: &str) -> Result<Vec<Dn>, String> {
        if answer.contains('=') {
            return Ok(vec![answer.parse::<Dn>()?.under(self.base_dn)]);
        }

        let mut chosen = Vec::new();
        for word in answer.split([' ', ',']).filter(|word| !word.is_empty()) {
            let index = word.parse::<usize>().ok().and_then(|n| n.checked_sub(1));
            match index.and_then(|index| self.containers.get(index)) {
                Some(dn) => chosen.push(dn.clone()),
                None => return Err(format!("{word} is neither a DN nor a number in the list")),
            }
        }
        if chosen.is_empty() {
            return Err("give a DN, or numbers from the list".to_owned());
        }
        Ok(whole_dns(&chosen, self.base_dn))
    }
}
