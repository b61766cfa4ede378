//! The container that a draft's entry is in, and its name there.

use super::Draft;
use crate::ldap::{AttributeName, Dn};
use crate::mapping::template::Context;
use crate::mapping::{Mark, WriteKind};
use crate::scim::{Error, ScimType};

impl Draft<'_> {
    /// The container that the entry belongs in. It moves only when the request gives a reason, so
    /// an entry that an administrator has placed stays there.
    pub fn choose_parent(&mut self) -> Result<Dn, Error> {
        let marks = &self.resource_type.marks;
        if self.write_kind == WriteKind::Adopt {
            return Ok(self.original.dn.parent());
        }

        let home = self.home_container()?;
        let was_parked = self.was_in_disabled_container();
        let is_parked = match self.requested_active {
            Some(is_active) => !is_active,
            None => was_parked,
        };

        let disabled_container = match &self.resource_type.disabled_container {
            Some(container) if is_parked => container,
            _ => {
                marks.set(&mut self.entry, &Mark::Home, None);
                return Ok(home);
            }
        };

        if !was_parked || marks.has(&self.original, &Mark::Home) {
            marks.set(&mut self.entry, &Mark::Home, Some(&home.to_string()));
        }
        if was_parked {
            Ok(self.original.dn.parent())
        } else {
            Ok(disabled_container.clone())
        }
    }

    /// Gives the entry its DN, once all values are settled. It keeps the attribute that it is named
    /// by for as long as that has its value.
    pub fn set_dn(&mut self, parent: &Dn) -> Result<(), Error> {
        let mut rdn = self.entry.dn.rdn().to_vec();
        let has_lost_name = rdn.iter().any(|(attribute, _)| {
            self.original.naming_value(attribute).is_some()
                && self.entry.naming_value(attribute).is_none()
        });
        if self.is_new() || has_lost_name {
            rdn = vec![self.default_rdn()?];
        }

        for part in &rdn {
            if !self.original.dn.rdn().contains(part) {
                self.check_new_name(&part.0, &part.1)?;
            }
        }
        let dn = parent.child(rdn);
        if dn.rdn() != self.original.dn.rdn() {
            self.check_name_length(&dn)?;
        }

        self.entry.dn = dn;
        Ok(())
    }

    fn was_in_disabled_container(&self) -> bool {
        !self.is_new() && self.is_in_disabled_container(&self.original.dn.parent())
    }

    /// Whether the DN is the `disabled_container` or lies inside it.
    pub fn is_in_disabled_container(&self, dn: &Dn) -> bool {
        let container = self.resource_type.disabled_container.as_ref();
        container.is_some_and(|container| dn.is_within(container))
    }

    /// The container that the entry belongs in while it is enabled.
    fn home_container(&self) -> Result<Dn, Error> {
        if let Some(contexts) = &self.contexts {
            let new = self.container_by_template(&contexts.after)?;
            let old = self.container_by_template(&contexts.before).ok();
            if self.is_new() || old.as_ref() != Some(&new) {
                self.check_container_length(&new)?;
                return Ok(new);
            }
        }
        if !self.was_in_disabled_container() {
            return Ok(self.original.dn.parent());
        }

        let remembered = self.resource_type.marks.get(&self.original, &Mark::Home);
        match remembered.map(str::parse::<Dn>) {
            Some(Ok(home))
                if self.resource_type.contains(&home) && !self.is_in_disabled_container(&home) =>
            {
                Ok(home)
            }
            _ => self.container_by_template(&self.context(&self.entry)),
        }
    }

    fn container_by_template(&self, context: &Context) -> Result<Dn, Error> {
        let base = &self.resource_type.base;
        let Some(template) = &self.resource_type.container else {
            return Ok(base.clone());
        };
        let invalid = |reason: String| {
            ScimType::InvalidValue.error(format!(
                "The mapping's container does not fit these values: {reason}."
            ))
        };

        let relative: Dn = template.render(context)?.parse().map_err(invalid)?;
        let container = relative.without_empty_parts().under(base);
        if let Some(disabled) = &self.resource_type.disabled_container
            && container.is_within(disabled)
        {
            return Err(invalid(format!("{disabled} is kept for disabled accounts")));
        }
        if !self.resource_type.contains(&container) {
            return Err(invalid(format!("{container} is excluded")));
        }
        Ok(container)
    }

    /// The mapping's `rdn` attribute, with the entry's value for it.
    fn default_rdn(&self) -> Result<(AttributeName, String), Error> {
        let attribute = &self.resource_type.rdn;
        if let Some(value) = self.entry.text(attribute)
            && !value.trim().is_empty()
        {
            return Ok((attribute.clone(), value.to_owned()));
        }

        let path = self.resource_type.paths_of(attribute).pop();
        let source = path.unwrap_or_else(|| format!("A value for {attribute}"));
        Err(ScimType::InvalidValue
            .error(format!("{source} is required, because it names the entry.")))
    }

    fn check_name_length(&self, dn: &Dn) -> Result<(), Error> {
        if !self.server.profile.is_name_too_long(dn) {
            return Ok(());
        }

        let mut sources = Vec::new();
        for (attribute, _) in dn.rdn() {
            let path = self.resource_type.paths_of(attribute).pop();
            sources.push(path.unwrap_or_else(|| attribute.to_string()));
        }
        Err(ScimType::InvalidValue.error(format!(
            "{} names the entry, and is too long for a name in this directory.",
            sources.join(" with ")
        )))
    }

    fn check_container_length(&self, container: &Dn) -> Result<(), Error> {
        let mut dn = container.clone();
        while !dn.is_root() && dn != self.resource_type.base {
            if self.server.profile.is_name_too_long(&dn) {
                return Err(ScimType::InvalidValue.error(
                    "The mapping's container does not fit these values: one is too long for a \
                     name in this directory.",
                ));
            }
            dn = dn.parent();
        }
        Ok(())
    }

    /// 389 DS drops tabs and line breaks from the ends of a naming value. The DN would then not be
    /// the one that was asked for.
    fn check_new_name(&self, attribute: &AttributeName, value: &str) -> Result<(), Error> {
        if value.trim_matches(' ') == value.trim_ascii() {
            return Ok(());
        }

        let path = self.resource_type.paths_of(attribute).pop();
        let source = path.unwrap_or_else(|| attribute.to_string());
        Err(ScimType::InvalidValue.error(format!(
            "{source} names the entry, so it cannot start or end with a tab or a line break."
        )))
    }
}
