//! A DN survives being written and read, and any text stays one value inside one.

use scim2ldap::ldap::{AttributeName, Dn};

pub fn check(input: &[u8]) {
    let base: Dn = "ou=People,dc=x".parse().unwrap();
    let value = String::from_utf8_lossy(input).into_owned();
    let child = base.child(vec![(AttributeName::known("cn"), value)]);
    assert_eq!(round_trip(&child).parent(), base);

    let Some(dn) = Dn::from_bytes(input) else {
        return;
    };
    round_trip(&dn);

    let parent = |dn: &Dn| {
        if dn.is_root() {
            None
        } else {
            Some(dn.parent())
        }
    };
    let ancestors: Vec<Dn> = std::iter::successors(Some(dn.clone()), parent).collect();
    assert!(ancestors.iter().all(|ancestor| dn.is_within(ancestor)));
    assert_eq!(dn.is_within(&base), ancestors.contains(&base), "{dn}");
    assert!(dn.under(&base).is_within(&base));
}

fn round_trip(dn: &Dn) -> Dn {
    let read = Dn::from_bytes(&dn.to_bytes()).unwrap();
    assert_eq!(
        (&read, read.rdn(), read.to_string()),
        (dn, dn.rdn(), dn.to_string())
    );
    read
}
