//! Hands out numbers such as `uidNumber`. A counter entry is advanced by compare-and-swap, so no
//! two gateways get the same number, and a deleted user's number is not used again.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use super::Retry;
use crate::directory::code;
use crate::gateway::call::Call;
use crate::ldap::{AttributeName, Dn, Edit, EditKind, Entry, Filter, Modify, Search, Step};
use crate::mapping::ResourceMapping;
use crate::scim::{Error, ErrorKind};

const NAME: AttributeName = AttributeName::known("cn");
const NEXT: AttributeName = AttributeName::known("serialNumber");

impl Call<'_> {
    pub(super) async fn allocate(
        &mut self,
        resource_type: &ResourceMapping,
        attribute: &AttributeName,
        range: &RangeInclusive<u32>,
    ) -> Result<u32, Error> {
        let server = self.server_for(resource_type).await?;
        let name = format!("scim2ldap-next-{attribute}");
        let dn = resource_type.base.child(vec![(NAME, name.clone())]);
        let _turn = self.gateway.coordination.allocation.lock().await;
        let mut retry = Retry::new();
        loop {
            let counter = self.searcher.entry(&dn, Filter::Always, &[NEXT]).await?;
            let stored = counter
                .as_ref()
                .and_then(|counter| counter.text(&NEXT)?.parse::<u32>().ok());
            let number =
                self.free_number(&server.naming_context, attribute, range, stored).await?.ok_or_else(|| {
                    ErrorKind::Configuration.error(format!(
                            "No {attribute} from {} to {} is left. Widen the mapping's `allocate`, or lower the \
                 {NEXT} of {dn}.",
                            range.start(),
                            range.end()
                        ),
                    )
                })?;
            let next = vec![(u64::from(number) + 1).to_string().into_bytes()];
            let step = match counter {
                Some(counter) => Step::Modify(Modify::new(
                    &dn,
                    [Edit::new(
                        EditKind::Values,
                        &NEXT,
                        counter.values(&NEXT).to_vec(),
                        next,
                    )]
                    .into_iter()
                    .collect(),
                )),
                None => {
                    let values = [
                        (AttributeName::OBJECT_CLASS, vec![b"device".to_vec()]),
                        (NAME, vec![name.clone().into_bytes()]),
                        (NEXT, next),
                    ];
                    Step::Add {
                        dn: dn.clone(),
                        edits: values
                            .into_iter()
                            .map(|(attribute, values)| {
                                Edit::new(EditKind::Overwrite, &attribute, Vec::new(), values)
                            })
                            .collect(),
                    }
                }
            };
            match self.searcher.step(&step).await {
                Err(error)
                    if error.code().is_some_and(|code| {
                        [
                            code::NO_SUCH_ATTRIBUTE,
                            code::ATTRIBUTE_OR_VALUE_EXISTS,
                            code::ENTRY_ALREADY_EXISTS,
                        ]
                        .contains(&code)
                    }) =>
                {
                    retry.pause().await?
                }
                outcome => return Ok(outcome.map(|()| number)?),
            }
        }
    }

    /// Other tools hand out numbers too. A new counter starts above all of theirs.
    async fn free_number(
        &mut self,
        base: &Dn,
        attribute: &AttributeName,
        range: &RangeInclusive<u32>,
        next: Option<u32>,
    ) -> Result<Option<u32>, Error> {
        let next = next.map(|next| next.max(*range.start()));
        if let Some(next) = next.filter(|next| range.contains(next))
            && self
                .searcher
                .search(&Search::subtree(
                    base,
                    Filter::equal(attribute, next.to_string()),
                    &[],
                ))
                .await?
                .is_empty()
        {
            return Ok(Some(next));
        }
        let gather = |used: &mut BTreeSet<u32>, page: Vec<Entry>| {
            used.extend(
                page.iter()
                    .flat_map(|entry| entry.texts(attribute))
                    .filter_map(|text| text.parse::<u32>().ok()),
            )
        };
        let used = self
            .searcher
            .fold(
                &Search::subtree(
                    base,
                    Filter::Present(attribute.clone()),
                    std::slice::from_ref(attribute),
                ),
                gather,
            )
            .await?;
        let above_all = used
            .range(range.clone())
            .last()
            .filter(|highest| *highest < range.end())
            .map_or(*range.start(), |highest| highest + 1);
        Ok((next.unwrap_or(above_all)..=*range.end()).find(|number| !used.contains(number)))
    }
}
