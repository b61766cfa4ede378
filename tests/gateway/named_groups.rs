//! A client cannot take away a group that `roles` or `default_groups` names.

use serde_json::json;

use crate::harness::{Directory, Kind, Site};

on_directories!([OpenLdap, Samba, Ds389]: a_named_group_cannot_be_renamed_or_deleted);

fn a_named_group_cannot_be_renamed_or_deleted(kind: Kind) {
    for mode in ["delete", "retire"] {
        let directory = Directory::new(kind);
        let names = ["admins", "staff"].map(|name| directory.name(name));
        let [admins, staff] = names.each_ref().map(|name| directory.add_group(name, &[]));
        let mapping = format!(
            "[User]\ndefault_groups = [{staff:?}]\n[User.roles]\nadmin = {admins:?}\n\
             [Group]\non_delete = '{mode}'"
        );
        let site = Site::with(directory, |builder| builder.mapping(&mapping));
        let renamed = json!({ "displayName": site.directory.name("renamed") });

        for dn in [&admins, &staff] {
            let path = format!("/Groups/{}", site.directory.id_of(dn));
            site.without_writing(|| {
                site.patch(&path, json!([{ "op": "replace", "value": renamed }]))
                    .expect_error(400, "mutability");
                site.put(&path, &renamed).expect_error(400, "mutability");
                site.delete(&path).expect_error(400, "mutability");
            });
            site.patch(
                &path,
                json!([{ "op": "add", "path": "externalId", "value": "7" }]),
            )
            .expect(204);
        }

        let ada = site.user_with("ada", json!({ "roles": [{ "value": "admin" }] }));
        assert_eq!(site.directory.groups_of(&ada), names);
    }
}
