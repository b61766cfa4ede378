//! Just enough of RFC 4514 to compare two DNs and to measure a name.

/// The same bytes for `\,` and `\2c`.
pub fn unescape(text: &str) -> Vec<u8> {
    let (mut rest, mut bytes) = (text.as_bytes(), Vec::new());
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
    let (_, rest) = dn
        .split_once('=')
        .filter(|(name, _)| name.eq_ignore_ascii_case("cn"))?;
    let mut is_escaped = false;
    let end = rest.find(|character| {
        let is_end = character == ',' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        is_end
    });
    String::from_utf8(unescape(&rest[..end.unwrap_or(rest.len())])).ok()
}
