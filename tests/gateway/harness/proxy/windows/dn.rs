//! Just enough of RFC 4514 to compare two DNs and to measure a name.

/// Decodes the escapes in a DN, so that `\,` and `\2c` give the same bytes.
pub fn unescape(text: &str) -> Vec<u8> {
    let mut rest = text.as_bytes();
    let mut bytes = Vec::new();
    while let [first, after @ ..] = rest {
        let pair = after.get(..2).and_then(|pair| hex::decode(pair).ok());
        let (byte, length) = match (first, pair, after) {
            (b'\\', Some(decoded), _) => (decoded[0], 3),
            (b'\\', None, [escaped, ..]) => (*escaped, 2),
            _ => (*first, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
    bytes
}

/// The value of the first RDN, if that is a `cn`.
pub fn common_name(dn: &str) -> Option<String> {
    let (attribute, rest) = dn.split_once('=')?;
    if !attribute.eq_ignore_ascii_case("cn") {
        return None;
    }

    let mut is_escaped = false;
    let end = rest.find(|character| {
        let is_end = character == ',' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        is_end
    });
    let value = &rest[..end.unwrap_or(rest.len())];
    String::from_utf8(unescape(value)).ok()
}
