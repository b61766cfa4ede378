//! Compares today's page of metrics with the release's.

/// These depend on timing, on the lab, or on how many operations a request takes.
const VARYING: &[&str] = &[
    "scim2ldap_cache_",
    "scim2ldap_certificate_expiry_",
    "scim2ldap_connections",
    "scim2ldap_ldap_operations_",
    "scim2ldap_pool_idle",
    "scim2ldap_pool_open",
    "scim2ldap_request_duration_seconds_bucket",
    "scim2ldap_request_duration_seconds_sum",
];

/// Each series keeps its name, type, labels and value. It may gain labels.
#[track_caller]
pub fn assert_kept(released: &str, current: &str) {
    let current_samples: Vec<Sample> = current.lines().filter_map(Sample::parse).collect();
    for line in released.lines() {
        let is_kept = match Sample::parse(line) {
            Some(sample) => current_samples.iter().any(|other| other.keeps(&sample)),
            None => current.lines().any(|other| other == line),
        };
        assert!(is_kept, "{line} is not in {current}");
    }
}

struct Sample<'a> {
    name: &'a str,
    /// Each is like `client="entra"`.
    labels: Vec<&'a str>,
    value: f64,
}

impl<'a> Sample<'a> {
    /// None for a comment, such as a `# TYPE` line.
    fn parse(line: &'a str) -> Option<Self> {
        if line.starts_with('#') {
            return None;
        }

        let (series, value) = line.rsplit_once(' ').unwrap();
        let mut parts = series.split_terminator(['{', ',', '}']);
        let name = parts.next().unwrap();
        // Each release has a version of its own, so only that label's name is compared.
        let labels = parts.map(|label| {
            if label.starts_with("version=") {
                "version"
            } else {
                label
            }
        });
        Some(Self {
            name,
            labels: labels.collect(),
            value: value.parse().unwrap(),
        })
    }

    fn keeps(&self, released: &Self) -> bool {
        let is_varying = VARYING.iter().any(|start| self.name.starts_with(start));
        let has_labels = released
            .labels
            .iter()
            .all(|label| self.labels.contains(label));
        self.name == released.name && has_labels && (is_varying || self.value == released.value)
    }
}
