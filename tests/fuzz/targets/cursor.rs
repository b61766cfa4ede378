//! A cursor gives back its row, and nothing opens that was not given out for the same query.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use scim2ldap::gateway::{Cursors, Row};
use scim2ldap::scim::{ScimType, SortKey};

use super::sample;

pub fn check(input: &[u8]) {
    let key = hmac::Key::new(hmac::HMAC_SHA256, b"key");
    let text = String::from_utf8_lossy(input);
    let cursors = |query| Cursors {
        key: &key,
        query,
        count: 100,
        now: sample::NOW,
    };
    let assert_invalid = |query, cursor: &str| {
        assert_eq!(
            cursors(query).open(cursor).unwrap_err().scim_type,
            Some(ScimType::InvalidCursor),
            "{cursor}"
        );
    };

    assert_invalid("q", &text);

    let number = input
        .iter()
        .fold(0, |number: u128, byte| number << 8 | u128::from(*byte));
    let longer = format!("{text}.");
    for sort_key in [
        SortKey::Absent,
        SortKey::Number(number.cast_signed()),
        SortKey::Text(text.as_ref().into()),
    ] {
        let row = Row {
            key: sort_key,
            source: input.len(),
            id: number,
        };
        let cursor = cursors(&text).after(&row);

        let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        assert!(cursor.bytes().all(is_unreserved), "RFC 9865 2");
        assert_eq!(cursors(&text).open(&cursor), Ok(row));
        assert_invalid(&longer, &cursor);

        if let [from_end, replacement, ..] = *input {
            let mut altered = cursor.clone().into_bytes();
            altered[cursor.len() - 1 - usize::from(from_end) % cursor.len()] = replacement;
            if altered != cursor.as_bytes() {
                assert_invalid(&text, &String::from_utf8_lossy(&altered));
            }
        }
    }

    // A replica of another version signs with the same key, and may write another body.
    let body = BASE64_URL_SAFE_NO_PAD.encode(input);
    let signature = BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&key, format!("{body}.q").as_bytes()));
    match cursors("q").open(&format!("{body}.{signature}")) {
        Ok(row) => assert_eq!(cursors("q").open(&cursors("q").after(&row)), Ok(row)),
        Err(error) => sample::assert_refusal(&error),
    }
}
