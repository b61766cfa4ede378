//! Renames, retirements and deletes reach the kinds of group that the mapping does not serve.

use crate::harness::{Directory, GroupKind, Kind, Site};

on_directories!([OpenLdap, OpenLdapBare, Ds389]:
    a_rename_reaches_every_kind_of_group,
    a_delete_reaches_every_kind_of_group,
);
on_directories!([OpenLdap, Ds389]: a_retirement_reaches_every_kind_of_group);

fn a_rename_reaches_every_kind_of_group(kind: Kind) {
    for site in sites(kind, "retire") {
        let ada = member_of_every_kind(&site, &["Groups", "Disabled"]);
        let groups = site.directory.groups_of(&ada);

        site.set(&ada, "userName", "countess").expect(200);

        assert_eq!(site.directory.groups_of(&ada), groups);
        assert_old_name_is_clean(&site);
    }
}

fn a_delete_reaches_every_kind_of_group(kind: Kind) {
    for site in sites(kind, "delete") {
        let ada = member_of_every_kind(&site, &["Groups", "Disabled"]);

        site.delete(&format!("/Users/{ada}")).expect(204);

        assert_old_name_is_clean(&site);
    }
}

fn a_retirement_reaches_every_kind_of_group(kind: Kind) {
    for site in sites(kind, "retire") {
        let ada = member_of_every_kind(&site, &["Groups"]);

        site.delete(&format!("/Users/{ada}")).expect(204);

        assert_eq!(site.directory.groups_of(&ada), [""; 0]);
        assert_old_name_is_clean(&site);
    }
}

/// A site that serves groupOfNames and, on OpenLDAP, one that serves posixGroup.
fn sites(kind: Kind, on_delete: &str) -> Vec<Site> {
    let mapping = format!("[User]\non_delete = '{on_delete}'");
    let mut sites = vec![Site::mapped(kind, &mapping)];
    if kind != Kind::Ds389 {
        sites.push(Site::with(Directory::new(kind), |builder| {
            builder.extends("openldap-posix").mapping(&mapping)
        }));
    }
    sites
}

/// Creates the only member of a group of each kind in each of these units.
fn member_of_every_kind(site: &Site, units: &[&str]) -> String {
    let id = site.user("ada");
    let dn = site.entry(&id).dn;
    for kind in GroupKind::ALL {
        for unit in units {
            site.directory.add_group_of(
                kind,
                &format!("cn={kind:?}-{unit},ou={unit}"),
                &[kind.key_of(&dn)],
            );
        }
    }
    assert_eq!(site.directory.groups_of(&id).len(), 3 * units.len());
    id
}

#[track_caller]
fn assert_old_name_is_clean(site: &Site) {
    assert_eq!(site.directory.groups_of(&site.user("ada")), [""; 0]);
}
