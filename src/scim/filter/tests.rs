use serde_json::json;

use super::*;
use crate::scim::{Error, ScimType, standard};

fn matches(text: &str) -> Result<bool, Error> {
    let user = json!({
        "userName": "Ada",
        "externalId": "A7",
        "title": "say \"hi\" and go",
        "active": true,
        "emails": [{ "type": "work", "value": "a@x.test" }, { "type": "home", "value": "b@y.test" }],
        "meta": { "created": "2030-01-31T09:00:00Z" },
    });
    let resource_type = standard::fully_mapped("User");
    Ok(Expression::parse(text)?
        .bind(&resource_type, Unbound::Refused)?
        .matches(user.as_object().unwrap()))
}

#[test]
fn filters_mean_what_the_rfc_says() {
    for (text, expected) in [
        (r#"userName eq "ADA""#, true),
        (r#"externalId eq "a7""#, false),
        (r#"title co "\"hi\" and""#, true),
        (r#"userName eq "\u0041da""#, true),
        (r#"userName gt "ab" and userName le "ADA""#, true),
        (
            r#"userName eq "x" and active eq true or externalId pr"#,
            true,
        ),
        (
            r#"userName eq "x" and (active eq true or externalId pr)"#,
            false,
        ),
        (r#"not (userName eq "x") and not (nickName pr)"#, true),
        (r#"nickName ne "x""#, true),
        (
            r#"emails.type eq "work" and emails.value ew "y.test""#,
            true,
        ),
        (r#"emails[type eq "work" and value ew "y.test"]"#, false),
        (r#"emails[type eq "work"].value ew "y.test""#, false),
        (r#"meta.created eq "2030-01-31T10:00:00+01:00""#, true),
    ] {
        assert_eq!(matches(text), Ok(expected), "{text}");
    }
}

#[test]
fn what_is_not_a_filter_is_refused() {
    let deep = format!("{}title pr{}", "(".repeat(33), ")".repeat(33));
    let long = vec!["title pr"; 3000].join(" or ");

    for text in [
        "",
        "userName",
        "userName eq",
        r#"userName is "a""#,
        r#"userName eq "a"#,
        "(title pr",
        "title pr)",
        "title pr and",
        "emails[type pr",
        "emails[value[type pr]]",
        "title[value pr]",
        r#"name eq "a""#,
        r#"meta.created gt "soon""#,
        &deep,
        &long,
    ] {
        assert_eq!(
            matches(text).unwrap_err().scim_type,
            Some(ScimType::InvalidFilter),
            "{text:.40}"
        );
    }
}
