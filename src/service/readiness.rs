//! Whether the directories answer. Anyone may ask, so an answer is reused for a moment.

use std::time::{Duration, Instant};

use tokio::sync::Mutex;
use tokio::task::JoinSet;

use super::ActiveConfig;

const REUSE: Duration = Duration::from_millis(500);
const PATIENCE: Duration = Duration::from_secs(5);

/// Each directory's name, and whether it answered.
type Answers = Vec<(String, bool)>;

#[derive(Default)]
pub struct Readiness(Mutex<Option<(Instant, Answers)>>);

impl Readiness {
    pub async fn probe(&self, active_config: &ActiveConfig) -> Answers {
        let mut last = self.0.lock().await;
        if let Some((_, answers)) = last.as_ref().filter(|(time, _)| time.elapsed() < REUSE) {
            return answers.clone();
        }
        let probes = active_config
            .tenants
            .values()
            .cloned()
            .map(|tenant| async move {
                let outcome = tokio::time::timeout(PATIENCE, tenant.gateway.probe()).await;
                (tenant.name.clone(), matches!(outcome, Ok(Ok(()))))
            });
        let mut answers = probes.collect::<JoinSet<_>>().join_all().await;
        answers.sort();
        *last = Some((Instant::now(), answers.clone()));
        answers
    }
}
