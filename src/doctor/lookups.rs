//! Searches as the gateway makes them: that a list is whole, and that a lookup is quick.

use std::time::{Duration, Instant};

use super::{Checked, ServerCheck, Vendor, listed, needs};
use crate::directory::{Error, code};
use crate::ldap::{AttributeName, Dn, Entry, Filter, Search};
use crate::mapping::ResourceMapping;

/// Beyond the time of a read by DN. An index answers in a small part of this.
const SLOW: Duration = Duration::from_millis(25);
/// From this many entries on, a lookup without an index is worth a warning.
const MANY: usize = 1000;

#[derive(Default)]
struct Tally {
    entries: usize,
    without_id: usize,
}

impl ServerCheck<'_> {
    pub(super) async fn check_searches(&mut self) -> Checked {
        let mut is_limit_hit = false;
        for resource_type in &self.mapping.types {
            let entries = match self.tally(resource_type).await {
                Ok(Tally {
                    entries,
                    without_id: 0,
                }) => {
                    self.report.pass(
                        "listing",
                        format!(
                            "{}: a full list works. Entries: {entries}.",
                            resource_type.name()
                        ),
                    );
                    entries
                }
                Ok(Tally {
                    entries,
                    without_id,
                }) => {
                    let ids = listed(&resource_type.ids.0, " or ");
                    self.deny(
                        "listing",
                        format!(
                            "{}: {without_id} of {entries} entries show no {ids}.",
                            resource_type.name()
                        ),
                    );
                    entries
                }
                Err(error) if is_limit(&error) => {
                    is_limit_hit = true;
                    let message = format!(
                        "{}: the server cuts the list short ({error}).",
                        resource_type.name()
                    );
                    self.report.fail("limits", message, self.limit_advice());
                    MANY
                }
                Err(error) => return Err(error),
            };
            if entries == 0 {
                self.check_emptiness(resource_type).await?;
            }
            self.check_lookups(resource_type, entries).await?;
        }
        if is_limit_hit || self.server.is_active_directory() {
            Ok(())
        } else {
            self.check_limit().await
        }
    }

    async fn tally(&mut self, resource_type: &ResourceMapping) -> Result<Tally, Error> {
        let mut total = Tally::default();
        for base in resource_type.bases() {
            let gather = |tally: &mut Tally, page: Vec<Entry>| {
                tally.entries += page.len();
                tally.without_id += page
                    .iter()
                    .filter(|entry| resource_type.ids.read(entry).is_none())
                    .count();
            };
            let tally = self
                .searcher
                .fold(
                    &Search::subtree(base, resource_type.visible(), &resource_type.ids.0),
                    gather,
                )
                .await?;
            total = Tally {
                entries: total.entries + tally.entries,
                without_id: total.without_id + tally.without_id,
            };
        }
        Ok(total)
    }

    /// A wrong filter, or one on attributes that the account may not search, gives an empty list and no error.
    async fn check_emptiness(&mut self, resource_type: &ResourceMapping) -> Checked {
        let class = |name: &str| Filter::equal(&AttributeName::OBJECT_CLASS, name);
        let others = self.mapping.types.iter().map(|other| other.filter.clone());
        let expected = [
            "organizationalUnit",
            "organization",
            "domain",
            "container",
            "nsContainer",
            "device",
        ]
        .map(class);
        let strangers = Search::subtree(
            &resource_type.base,
            Filter::any(others.chain(expected)).negated(),
            &[],
        );
        if self
            .searcher
            .search_few(&strangers, 1)
            .await?
            .is_none_or(|found| !found.is_empty())
        {
            let message = format!(
                "{}: {} holds entries, but none matches {}.",
                resource_type.name(),
                resource_type.base,
                resource_type.filter
            );
            self.report.warn(
                "listing",
                message,
                "If clients should see them, correct `classes` and `filter`.",
            );
        }
        Ok(())
    }

    /// A limit shows only when it is reached, so this lists all that there is.
    async fn check_limit(&mut self) -> Checked {
        let everything = Search::subtree(&self.server.naming_context, Filter::Always, &[]);
        match self
            .searcher
            .fold(&everything, |count: &mut usize, page| *count += page.len())
            .await
        {
            Ok(count) => self.report.pass(
                "limits",
                format!("No size limit up to {count} entries, which is all that there are."),
            ),
            Err(error) if is_limit(&error) => {
                let message = format!(
                    "The account has a limit that lists will reach as they grow ({error})."
                );
                self.report.warn("limits", message, self.limit_advice());
            }
            Err(error) if error.code() == Some(code::NO_SUCH_OBJECT) => {
                self.deny(
                    "rights",
                    format!(
                        "The gateway may not search under {}.",
                        self.server.naming_context
                    ),
                );
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }

    async fn check_lookups(&mut self, resource_type: &ResourceMapping, entries: usize) -> Checked {
        let round_trip = self
            .fastest(&Search::entry(&resource_type.base, Filter::Always, &[]))
            .await?;
        let mut quick = Vec::new();
        for name in needs::looked_up(resource_type, &self.server) {
            let search =
                Search::subtree(&resource_type.base, absent_value(resource_type, &name), &[]);
            let is_indexed = self
                .schema
                .attribute_type(name.as_str())
                .and_then(|known| known.is_indexed);
            if is_indexed == Some(true) {
                quick.push(name);
                continue;
            }
            let (start, fix) = (
                format!("{}: a lookup by {name}", resource_type.name()),
                self.index_advice(&name),
            );
            match self.fastest(&search).await {
                Ok(time) if time > round_trip + SLOW => {
                    self.report
                        .warn("indexes", format!("{start} takes {time:.0?}."), fix)
                }
                Ok(_) if is_indexed == Some(false) && entries >= MANY => {
                    self.report
                        .warn("indexes", format!("{start} has no index."), fix)
                }
                Ok(_) => quick.push(name),
                Err(error) if is_limit(&error) => {
                    self.report
                        .fail("indexes", format!("{start} is refused ({error})."), fix)
                }
                Err(error) => return Err(error),
            }
        }
        if !quick.is_empty() {
            self.report.pass(
                "indexes",
                format!(
                    "{}: lookups by {} are indexed, or quick at this size.",
                    resource_type.name(),
                    listed(quick, ", ")
                ),
            );
        }
        Ok(())
    }

    /// The best of three, so that one hiccup raises no alarm.
    async fn fastest(&mut self, search: &Search<'_>) -> Result<Duration, Error> {
        let mut best = Duration::MAX;
        for _ in 0..3 {
            let started = Instant::now();
            self.searcher.search(search).await?;
            best = best.min(started.elapsed());
        }
        Ok(best)
    }

    fn limit_advice(&self) -> String {
        let own = self
            .server
            .own_dn
            .as_ref()
            .map_or("the gateway's account".to_owned(), Dn::to_string);
        match self.vendor {
            Vendor::OpenLdap => {
                format!("Add to the database: olcLimits: dn.exact=\"{own}\" size.prtotal=unlimited")
            }
            Vendor::Ds389 => {
                format!("Set nsPagedSizeLimit and nsPagedLookThroughLimit to -1 on {own}.")
            }
            _ => format!("Lift the limits on paged searches for {own}."),
        }
    }

    fn index_advice(&self, name: &AttributeName) -> String {
        match self.vendor {
            Vendor::OpenLdap => format!("Add to the database: olcDbIndex: {name} eq"),
            Vendor::Ds389 => {
                format!(
                    "dsconf INSTANCE backend index add BACKEND --attr {name} --index-type eq --reindex"
                )
            }
            Vendor::Microsoft | Vendor::Samba => {
                format!(
                    "If clients search by it, set bit 1 of searchFlags on {name} in the schema."
                )
            }
            Vendor::Unknown => format!("Add an equality index on {name}."),
        }
    }
}

/// The value fits the attribute's syntax, since a server answers any other without looking.
fn absent_value(resource_type: &ResourceMapping, name: &AttributeName) -> Filter {
    if resource_type.ids.0.contains(name) {
        return crate::ldap::identifier::IdAttributes(vec![name.clone()]).filter(uuid::Uuid::max());
    }
    match resource_type
        .references
        .iter()
        .any(|reference| reference.attribute == *name && reference.by.is_none())
    {
        true => Filter::equal(name, format!("cn=scim2ldap-nobody,{}", resource_type.base)),
        false => Filter::equal(name, "2147483646"),
    }
}

fn is_limit(error: &Error) -> bool {
    matches!(
        error.code(),
        Some(code::SIZE_LIMIT_EXCEEDED | code::ADMIN_LIMIT_EXCEEDED | code::TIME_LIMIT_EXCEEDED)
    )
}
