//! The tasks that empty the outbox.

use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use tokio::time::{sleep, timeout, timeout_at};

use super::event::Event;
use super::outbox::Outbox;
use super::write::OpenWrite;
use crate::service::Service;

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);
/// How long a server may still carry out a write that it has not answered.
const LATE_WRITE_TIME: SignedDuration = SignedDuration::from_mins(1);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(3);
const FLUSH_POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Starts the tasks, which run until the process ends.
pub fn start(service: &Arc<Service>) {
    tokio::spawn(deliver(service.outbox.clone()));
    tokio::spawn(keep_up(service.clone()));
}

/// Gives the events that are due a moment to be delivered before the process ends.
pub async fn flush(outbox: &Outbox) {
    let idle = async {
        while outbox.is_busy() {
            sleep(FLUSH_POLL_INTERVAL).await;
        }
    };
    timeout(FLUSH_TIMEOUT, idle).await.ok();

    let events: usize = outbox.status().iter().map(|hook| hook.backlog).sum();
    if events > 0 && outbox.is_lasting() {
        tracing::info!(events, "undelivered events wait in `state_dir`");
    } else if events > 0 {
        tracing::error!(
            events,
            "undelivered events are lost, for lack of a working `state_dir`"
        );
    }
}

async fn deliver(outbox: Arc<Outbox>) {
    loop {
        let (attempts, next_due) = outbox.start_attempts();
        for attempt in attempts {
            let outbox = outbox.clone();
            tokio::spawn(async move {
                let outcome = attempt.sender.send(&attempt.event).await;
                outbox.end_attempt(&attempt, outcome);
            });
        }

        let changed = outbox.changed.notified();
        match next_due {
            Some(due) => timeout_at(due.into(), changed).await.unwrap_or_default(),
            None => changed.await,
        }
    }
}

async fn keep_up(service: Arc<Service>) {
    loop {
        sleep(UPKEEP_INTERVAL).await;
        service.outbox.tidy();

        for (number, write) in service.outbox.writes_in_doubt() {
            if let Some(events) = true_events(&service, &write).await {
                service.outbox.settle(number, events);
            }
        }
    }
}

/// Reads the entry of a write that is in doubt. Returns `None` if it is too early to tell.
async fn true_events(service: &Service, write: &OpenWrite) -> Option<Vec<Event>> {
    let active_config = service.current();
    let Some(tenant) = active_config.tenants.get(&write.origin.directory) else {
        return Some(vec![write.wholly_unconfirmed()]);
    };
    let Some(resource_type) = tenant.gateway.mapping().named(&write.commit.resource_type) else {
        return Some(vec![write.wholly_unconfirmed()]);
    };

    let names = &write.commit.after.names;
    let present = tenant
        .gateway
        .entry_state(resource_type, names)
        .await
        .ok()?;
    let events = write.events_shown_by(present.as_ref());
    let may_still_happen = Timestamp::now().duration_since(write.time) < LATE_WRITE_TIME;
    if events.is_empty() && may_still_happen {
        return None;
    }
    Some(events)
}
