//! Where a draft's entry lies, and what it is called.

use super::Draft;
use crate::ldap::Dn;
use crate::mapping::Mark;
use crate::mapping::template::Context;
use crate::scim::{Error, ScimType};

impl Draft<'_> {
    /// The container that the entry belongs in. It moves only when the request gives a reason, so
    /// an entry that an administrator has placed stays there.
    pub fn choose_parent(&mut self) -> Result<Dn, Error> {
        let (resource_type, marks) = (self.resource_type, &self.resource_type.marks);
        let current = self.original.dn.parent();
        let parked = resource_type
            .disabled_container
            .as_ref()
            .filter(|container| !self.is_new() && current.is_within(container));
        let moved = match &self.contexts {
            Some((before, after)) => Some(self.by_template(after)?)
                .filter(|new| self.is_new() || self.by_template(before).ok().as_ref() != Some(new)),
            None => None,
        };
        let remembered = marks
            .get(&self.original, &Mark::Home)
            .and_then(|home| home.parse::<Dn>().ok())
            .filter(|home| home.is_within(&resource_type.base));
        let home = match moved.or(remembered.filter(|_| parked.is_some())) {
            Some(home) => home,
            None if parked.is_some() => self.by_template(&self.context(&self.entry))?,
            None => current.clone(),
        };
        let Some(container) = resource_type
            .disabled_container
            .as_ref()
            .filter(|_| self.wish.map_or(parked.is_some(), |is_active| !is_active))
        else {
            marks.set(&mut self.entry, &Mark::Home, None);
            return Ok(home);
        };
        if parked.is_none() || marks.has(&self.original, &Mark::Home) {
            marks.set(&mut self.entry, &Mark::Home, Some(&home.to_string()));
        }
        Ok(if parked.is_some() {
            current
        } else {
            container.clone()
        })
    }

    /// Gives the entry its DN, once all values are settled. It keeps the attribute that it is named
    /// by for as long as that has its value.
    pub fn name(&mut self, parent: &Dn) -> Result<(), Error> {
        let resource_type = self.resource_type;
        let is_kept = |attribute| {
            self.entry.naming_value(attribute).is_some()
                || self.original.naming_value(attribute).is_none()
        };
        let mut rdn = self.entry.dn.rdn().to_vec();
        if self.is_new() || !rdn.iter().all(|(attribute, _)| is_kept(attribute)) {
            let Some(value) = self
                .entry
                .text(&resource_type.rdn)
                .filter(|value| !value.trim().is_empty())
            else {
                let source = resource_type
                    .paths_of(&resource_type.rdn)
                    .pop()
                    .unwrap_or_else(|| format!("A value for {}", resource_type.rdn));
                return Err(ScimType::InvalidValue
                    .error(format!("{source} is required, because it names the entry.")));
            };
            rdn = vec![(resource_type.rdn.clone(), value.to_owned())];
        }
        // 389 DS drops these from a DN, which would then not be the one that was asked for.
        let has_loose_end = |value: &str| value.trim_matches(' ') != value.trim_ascii();
        if let Some((attribute, _)) = rdn
            .iter()
            .find(|part| has_loose_end(&part.1) && !self.original.dn.rdn().contains(part))
        {
            let source = resource_type
                .paths_of(attribute)
                .pop()
                .unwrap_or_else(|| attribute.to_string());
            return Err(ScimType::InvalidValue.error(format!(
                "{source} names the entry, so it cannot start or end with a tab or a line break."
            )));
        }
        self.entry.dn = parent.child(rdn);
        Ok(())
    }

    fn by_template(&self, context: &Context) -> Result<Dn, Error> {
        let Some(template) = &self.resource_type.container else {
            return Ok(self.resource_type.base.clone());
        };
        let invalid = |reason: String| {
            ScimType::InvalidValue.error(format!(
                "The mapping's container does not fit these values: {reason}."
            ))
        };
        let container = template
            .render(context)?
            .parse::<Dn>()
            .map_err(invalid)?
            .without_empty_parts()
            .under(&self.resource_type.base);
        match &self.resource_type.disabled_container {
            Some(disabled) if container.is_within(disabled) => {
                Err(invalid(format!("{disabled} is kept for disabled accounts")))
            }
            _ => Ok(container),
        }
    }
}
