//! The Prometheus metrics. No label holds a client's own text, so their number is bounded.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use crate::gateway::Trace;

const DURATION_BUCKET_SECONDS: [f64; 12] = [
    0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0,
];

/// A family of counters with `N` labels.
type Counters<const N: usize> = Family<[(&'static str, String); N], Counter>;

/// The metrics that accumulate while the process runs.
pub struct Metrics {
    requests: Family<RequestLabels, Counter>,
    durations: Family<RequestLabels, Histogram, fn() -> Histogram>,
    ldap_operations: Counters<3>,
    cache_hits: Counters<1>,
    cache_misses: Counters<1>,
    skipped: Counters<1>,
    brake_refusals: Counters<1>,
    audit_failures: Counter,
    has_failed_reload: AtomicBool,
    pub connections: Gauge,
}

/// How a request ended. Client and directory are empty when it was not authenticated.
pub struct Outcome<'o> {
    pub client: &'o str,
    pub directory: &'o str,
    pub method: &'static str,
    pub status: u16,
    pub elapsed: Duration,
    pub trace: &'o Trace,
}

#[derive(Clone, Debug, Hash, PartialEq, Eq, EncodeLabelSet)]
struct RequestLabels {
    client: String,
    method: &'static str,
    resource: String,
    status: u16,
}

impl Default for Metrics {
    fn default() -> Self {
        Self {
            requests: Family::default(),
            durations: Family::new_with_constructor(|| Histogram::new(DURATION_BUCKET_SECONDS)),
            ldap_operations: Family::default(),
            cache_hits: Family::default(),
            cache_misses: Family::default(),
            skipped: Family::default(),
            brake_refusals: Family::default(),
            audit_failures: Counter::default(),
            has_failed_reload: AtomicBool::default(),
            connections: Gauge::default(),
        }
    }
}

impl Metrics {
    pub fn note_request(&self, outcome: &Outcome<'_>) {
        let Outcome {
            client,
            method,
            status,
            trace,
            ..
        } = *outcome;

        let resource = trace.resource.clone().unwrap_or_default();
        let labels = RequestLabels {
            client: client.to_owned(),
            method,
            resource,
            status,
        };
        self.requests.get_or_create(&labels).inc();
        self.durations
            .get_or_create(&labels)
            .observe(outcome.elapsed.as_secs_f64());

        let directory = || ("directory", outcome.directory.to_owned());
        for ((operation, result), count) in &trace.ldap.tally {
            let labels = [
                directory(),
                ("operation", (*operation).to_owned()),
                ("outcome", (*result).to_owned()),
            ];
            self.ldap_operations.get_or_create(&labels).inc_by(*count);
        }

        if let Some(is_hit) = trace.is_cache_hit {
            let counters = if is_hit {
                &self.cache_hits
            } else {
                &self.cache_misses
            };
            counters.get_or_create(&[directory()]).inc();
        }

        if !trace.skipped.is_empty() {
            self.skipped
                .get_or_create(&[("client", labels.client)])
                .inc_by(trace.skipped.len() as u64);
        }
    }

    pub(super) fn note_brake_refusal(&self, client: &str) {
        self.brake_refusals
            .get_or_create(&[("client", client.to_owned())])
            .inc();
    }

    pub(super) fn note_audit_failure(&self) {
        self.audit_failures.inc();
    }

    pub(super) fn note_reload(&self, has_succeeded: bool) {
        self.has_failed_reload
            .store(!has_succeeded, Ordering::Relaxed);
    }

    pub fn has_failed_reload(&self) -> bool {
        self.has_failed_reload.load(Ordering::Relaxed)
    }

    pub(super) fn register(&self, registry: &mut Registry) {
        registry.register("requests", "Requests answered", self.requests.clone());
        registry.register(
            "request_duration_seconds",
            "Time to answer a request",
            self.durations.clone(),
        );
        registry.register(
            "ldap_operations",
            "LDAP operations sent for requests",
            self.ldap_operations.clone(),
        );
        registry.register(
            "cache_hits",
            "Reads that the cache answered",
            self.cache_hits.clone(),
        );
        registry.register(
            "cache_misses",
            "Reads that the cache could not answer",
            self.cache_misses.clone(),
        );
        registry.register(
            "skipped_attributes",
            "Unmapped attributes and unknown references",
            self.skipped.clone(),
        );
        registry.register(
            "brake_refusals",
            "Writes that the brake refused",
            self.brake_refusals.clone(),
        );
        registry.register(
            "audit_failures",
            "Audit lines that could not be written",
            self.audit_failures.clone(),
        );
        registry.register(
            "connections",
            "Open connections of the SCIM listener",
            self.connections.clone(),
        );
    }
}
