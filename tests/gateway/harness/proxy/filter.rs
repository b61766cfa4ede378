//! A search filter (RFC 4511 4.5.1.7) as text (RFC 4515).

use super::ber::Element;

pub fn render(filter: &Element) -> String {
    let parts = &filter.children;
    let nested = |operator| format!("{operator}{}", parts.iter().map(render).collect::<String>());
    let comparison = |operator| format!("{}{operator}{}", parts[0].text(), escape(&parts[1]));

    let inner = match filter.tag & 0x1f {
        0 => nested('&'),
        1 => nested('|'),
        2 => nested('!'),
        3 => comparison("="),
        4 => format!("{}={}", parts[0].text(), substrings(&parts[1].children)),
        5 => comparison(">="),
        6 => comparison("<="),
        7 => format!("{}=*", filter.text()),
        8 => comparison("~="),
        _ => extensible(parts),
    };
    format!("({inner})")
}

fn substrings(parts: &[Element]) -> String {
    let initial = field(parts, 0).unwrap_or_default();
    let last = field(parts, 2).unwrap_or_default();
    let middle = parts.iter().filter(|part| part.tag & 0x1f == 1);
    let middle: String = middle.map(|part| escape(part) + "*").collect();
    format!("{initial}*{middle}{last}")
}

fn extensible(parts: &[Element]) -> String {
    let rule = field(parts, 1)
        .map(|rule| format!(":{rule}"))
        .unwrap_or_default();
    let attribute = field(parts, 2).unwrap_or_default();
    let value = field(parts, 3).unwrap_or_default();
    let dn = if field(parts, 4).is_some_and(|flag| flag != "\\00") {
        ":dn"
    } else {
        ""
    };
    format!("{attribute}{dn}{rule}:={value}")
}

fn field(parts: &[Element], number: u8) -> Option<String> {
    parts
        .iter()
        .find(|part| part.tag & 0x1f == number)
        .map(escape)
}

fn escape(value: &Element) -> String {
    match str::from_utf8(&value.bytes) {
        Ok(text) => ldap3::ldap_escape(text).into_owned(),
        Err(_) => value
            .bytes
            .iter()
            .map(|byte| format!("\\{byte:02x}"))
            .collect(),
    }
}
