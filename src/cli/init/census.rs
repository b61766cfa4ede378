//! Counts the users or the groups that a directory holds, container by container.

use std::cmp::Reverse;
use std::collections::HashMap;

use crate::directory::{Error, Searcher, code};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search, ServerInfo};

const MAIL: AttributeName = AttributeName::known("mail");
const EMPLOYEE_NUMBER: AttributeName = AttributeName::known("employeeNumber");

/// The entries that one filter finds, by their parent.
#[derive(Clone, Default)]
pub struct Census {
    by_parent: HashMap<Dn, Counts>,
    /// Whether a size limit cut the search short.
    pub is_partial: bool,
}

/// How many entries there are, and how many of them have each trait.
#[derive(Clone, Default)]
pub struct Counts {
    pub entries: usize,
    pub with_address: usize,
    pub with_employee_number: usize,
    /// Those that sign in by their email address, which is what identity providers look up.
    pub named_by_address: usize,
    /// By the class's name in lower case.
    by_class: HashMap<String, usize>,
}

/// A container, with the number of entries in and below it.
pub struct Branch {
    pub dn: Dn,
    pub entries: usize,
}

impl Census {
    /// Counts the entries that match, apart from the gateway's account and the server's own groups.
    pub async fn take(
        searcher: &mut Searcher<'_>,
        base_dn: &Dn,
        filter: Filter,
    ) -> Result<Self, Error> {
        let server = searcher.server().await?;
        let stock_groups = server.profile.setup.stock_groups;
        let is_ignored = |dn: &Dn| {
            let mut names = dn.rdn().iter().map(|(_, name)| name.as_str());
            let is_stock_group = names.any(|name| stock_groups.contains(&name));
            is_stock_group || dn == base_dn || server.own_dn.as_ref() == Some(dn)
        };

        let mut attributes = vec![AttributeName::OBJECT_CLASS, EMPLOYEE_NUMBER];
        attributes.extend(login_attributes(&server));
        attributes.extend(server.address_attributes().map(|(attribute, _)| attribute));

        // The counts live outside the fold, so that they outlast an error.
        let mut census = Self::default();
        let count_page = |(): &mut (), page: Vec<Entry>| {
            for entry in page.iter().filter(|entry| !is_ignored(&entry.dn)) {
                let counts = census.by_parent.entry(entry.dn.parent()).or_default();
                counts.count(entry, &server);
            }
        };
        let search = Search::subtree(base_dn, filter, &attributes);
        let Err(error) = searcher.fold(&search, count_page).await else {
            return Ok(census);
        };

        // The entries before a limit are a good enough sample, and doctor reports the limit.
        census.is_partial = true;
        match error.code() {
            Some(code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED) => Ok(census),
            _ => Err(error),
        }
    }

    pub fn merged(&self, other: &Self) -> Self {
        let mut merged = self.clone();
        for (parent, counts) in &other.by_parent {
            let own = merged.by_parent.entry(parent.clone()).or_default();
            own.merge(counts);
        }
        merged.is_partial |= other.is_partial;
        merged
    }

    /// The sum over the containers that `is_counted` accepts.
    pub fn sum(&self, is_counted: impl Fn(&Dn) -> bool) -> Counts {
        let mut sum = Counts::default();
        for (parent, counts) in &self.by_parent {
            if is_counted(parent) {
                sum.merge(counts);
            }
        }
        sum
    }

    /// The children of `top` that have entries in the containers that `is_counted` accepts, the
    /// fullest first. `top` itself stands for the entries that lie directly in it.
    pub fn branches(&self, top: &Dn, is_counted: impl Fn(&Dn) -> bool) -> Vec<Branch> {
        let mut entries_by_branch: HashMap<Dn, usize> = HashMap::new();
        for (parent, counts) in &self.by_parent {
            if !parent.is_within(top) || !is_counted(parent) {
                continue;
            }
            let mut branch = parent.clone();
            while branch != *top && branch.parent() != *top {
                branch = branch.parent();
            }
            *entries_by_branch.entry(branch).or_default() += counts.entries;
        }

        let mut branches: Vec<Branch> = entries_by_branch
            .into_iter()
            .map(|(dn, entries)| Branch { dn, entries })
            .collect();
        // The DN decides a tie, so that every run gives the same order.
        branches.sort_by_key(|branch| Reverse((branch.entries, branch.dn.comparable().to_owned())));
        branches
    }
}

impl Counts {
    pub fn of(&self, class: &str) -> usize {
        let count = self.by_class.get(&class.to_lowercase());
        count.copied().unwrap_or(0)
    }

    fn count(&mut self, entry: &Entry, server: &ServerInfo) {
        let has_address = server
            .address_attributes()
            .any(|(attribute, _)| !entry.values(&attribute).is_empty());
        let is_own_address = |login: &str| {
            let is_mail = entry
                .texts(&MAIL)
                .any(|mail| mail.eq_ignore_ascii_case(login));
            is_mail || (login.contains('@') && !has_address)
        };
        let is_named_by_address =
            login_attributes(server).any(|attribute| entry.texts(&attribute).any(is_own_address));

        self.entries += 1;
        self.with_address += usize::from(has_address);
        self.with_employee_number += usize::from(entry.text(&EMPLOYEE_NUMBER).is_some());
        self.named_by_address += usize::from(is_named_by_address);
        for class in entry.texts(&AttributeName::OBJECT_CLASS) {
            *self.by_class.entry(class.to_lowercase()).or_default() += 1;
        }
    }

    fn merge(&mut self, other: &Self) {
        self.entries += other.entries;
        self.with_address += other.with_address;
        self.with_employee_number += other.with_employee_number;
        self.named_by_address += other.named_by_address;
        for (class, count) in &other.by_class {
            *self.by_class.entry(class.clone()).or_default() += count;
        }
    }
}

fn login_attributes(server: &ServerInfo) -> impl Iterator<Item = AttributeName> {
    let names = server.profile.login_attributes.iter();
    names.copied().map(AttributeName::known)
}
