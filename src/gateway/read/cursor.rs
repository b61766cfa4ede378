//! Cursors (RFC 9865). One holds the last row that was served, so any replica can go on from it,
//! and is signed together with its query, so it is good for nothing else.

use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::snapshot::Row;
use crate::scim::discovery::CURSOR_TIMEOUT_SECONDS;
use crate::scim::{Error, ScimType};

#[derive(Serialize, Deserialize)]
struct Cursor {
    last: Row,
    count: usize,
    expires: i64,
}

/// Makes and opens the cursors of one query.
pub struct Cursors<'a> {
    pub key: &'a hmac::Key,
    /// The client and what it asked for.
    pub query: &'a str,
    pub count: usize,
    pub now: Timestamp,
}

impl Cursors<'_> {
    /// The cursor of the page that follows this row.
    pub fn after(&self, last: &Row) -> String {
        let cursor = Cursor {
            last: last.clone(),
            count: self.count,
            expires: self.now.as_second() + CURSOR_TIMEOUT_SECONDS,
        };
        let body = BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(&cursor).unwrap_or_default());
        format!(
            "{body}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(self.key, self.signed(&body).as_bytes()))
        )
    }

    /// Returns the last row that was served before this cursor.
    pub fn open(&self, text: &str) -> Result<Row, Error> {
        match self.verify(text) {
            None => Err(ScimType::InvalidCursor.error(
                "The cursor was not given out for this client and this query. Start again with an \
                 empty cursor.",
            )),
            Some(cursor) if cursor.expires < self.now.as_second() => Err(ScimType::ExpiredCursor
                .error("The cursor has expired. Start again with an empty cursor.")),
            Some(cursor) if cursor.count != self.count => Err(ScimType::InvalidCount.error(
                format!("count must stay {}, as on the first page.", cursor.count),
            )),
            Some(cursor) => Ok(cursor.last),
        }
    }

    fn verify(&self, text: &str) -> Option<Cursor> {
        let (body, signature) = text.split_once('.')?;
        let signature = BASE64_URL_SAFE_NO_PAD.decode(signature).ok()?;
        hmac::verify(self.key, self.signed(body).as_bytes(), &signature).ok()?;

        serde_json::from_slice(&BASE64_URL_SAFE_NO_PAD.decode(body).ok()?).ok()
    }

    fn signed(&self, body: &str) -> String {
        format!("{body}.{}", self.query)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scim::SortKey;

    #[test]
    fn a_cursor_opens_only_for_its_query_its_count_and_its_time() {
        let key = hmac::Key::new(hmac::HMAC_SHA256, b"key");
        let at = |query, count, second| Cursors {
            key: &key,
            query,
            count,
            now: Timestamp::from_second(second).unwrap(),
        };
        let row = Row {
            key: SortKey::Number(i128::MIN),
            source: 1,
            id: u128::MAX,
        };
        let cursor = at("q", 10, 0).after(&row);
        assert_eq!(at("q", 10, CURSOR_TIMEOUT_SECONDS).open(&cursor), Ok(row));
        let refusal =
            |cursors: Cursors<'_>, text: &str| cursors.open(text).unwrap_err().scim_type.unwrap();
        assert_eq!(
            refusal(at("q", 10, CURSOR_TIMEOUT_SECONDS + 1), &cursor),
            ScimType::ExpiredCursor
        );
        assert_eq!(refusal(at("q", 11, 0), &cursor), ScimType::InvalidCount);
        assert_eq!(
            refusal(at("other", 10, 0), &cursor),
            ScimType::InvalidCursor
        );
        assert_eq!(
            refusal(at("q", 10, 0), &format!("A{cursor}")),
            ScimType::InvalidCursor
        );
    }
}
