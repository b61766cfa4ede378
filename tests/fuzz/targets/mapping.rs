//! A mapping file. It is refused with a reason on a line that exists, or it can be used.

use scim2ldap::ldap::Dn;
use scim2ldap::mapping::LoadError;

use super::{matching, sample};

pub fn check(input: &[u8]) {
    let mapping = match sample::load(input) {
        Ok(mapping) => mapping,
        Err(LoadError::NotFound(reason)) => panic!("the file is there: {reason}"),
        Err(LoadError::Mistakes(problems)) => {
            let lines = input.split(|byte| b"\r\n".contains(byte)).count();
            assert!(!problems.is_empty());
            for problem in problems.iter().filter(|problem| problem.file == "m.toml") {
                assert!(
                    !problem.message.is_empty()
                        && problem.line.is_none_or(|line| (1..=lines).contains(&line))
                );
            }
            return;
        }
    };

    if let Some(filter) = &mapping.protection.filter {
        matching::encode(filter);
    }
    for resource_type in &mapping.types {
        matching::encode(&resource_type.visible_filter());
        let at_endpoint = mapping.at_endpoint(&resource_type.scim.endpoint).unwrap();
        assert_eq!(at_endpoint.name(), resource_type.name());
        for reference in &resource_type.references {
            assert!(mapping.targets(reference).count() == reference.targets.len());
        }

        let Ok(entry) = sample::create(resource_type, &sample::user()) else {
            continue;
        };
        assert!(
            resource_type.contains(&entry.dn),
            "{} is out of scope",
            entry.dn
        );
        assert_eq!(
            Dn::from_bytes(&entry.dn.to_bytes()).as_ref(),
            Some(&entry.dn)
        );
        assert!(!sample::render(resource_type, &entry).contains_key("password"));
    }
}
