//! The paths of SCIM's URLs, as clients spell them.

/// Returns what follows `prefix` in `path`. Letter case and repeated slashes are ignored.
pub fn strip_segments<'p>(path: &'p str, prefix: &str) -> Option<&'p str> {
    let mut rest = path;
    for expected in prefix.split('/').filter(|segment| !segment.is_empty()) {
        let trimmed = rest.trim_start_matches('/');
        let end = trimmed.find('/').unwrap_or(trimmed.len());
        let (segment, after) = trimmed.split_at_checked(end)?;
        if !segment.eq_ignore_ascii_case(expected) {
            return None;
        }
        rest = after;
    }
    Some(rest)
}
