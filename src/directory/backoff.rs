//! Keeps a wrong password from locking the gateway's account. The servers of a domain count failed
//! binds together, so the pauses cover all of them.

use std::time::{Duration, Instant};

/// The pause after the first, second and third refusal, and after any later one. The last is longer
/// than the 30 minutes after which Active Directory by default forgets failed binds.
const PAUSE_MINUTES: [u64; 4] = [1, 5, 15, 35];
/// How many servers are tried before all are paused. A new password may not have reached the first.
const REFUSALS_PER_ROUND: usize = 2;
/// For this long after a successful bind, the password is taken to be right.
const TRUST_PERIOD: Duration = Duration::from_secs(1);

/// Which servers have refused the password, and when each may be tried again.
pub struct Backoff {
    servers: Vec<ServerHistory>,
    /// The refusals of all servers since the last successful bind to any.
    all_servers: Refusals,
    last_success: Option<Instant>,
}

#[derive(Clone, Default)]
struct ServerHistory {
    refusals: Refusals,
    has_accepted_last_bind: bool,
}

#[derive(Clone, Default)]
struct Refusals {
    count: usize,
    paused_until: Option<Instant>,
}

impl Backoff {
    pub fn new(server_count: usize) -> Self {
        Self {
            servers: vec![ServerHistory::default(); server_count],
            all_servers: Refusals::default(),
            last_success: None,
        }
    }

    pub fn allows_bind(&self, position: usize, now: Instant) -> bool {
        let Some(server) = self.servers.get(position) else {
            return false;
        };
        // A server that takes the password stays in use, whatever the others say.
        server.has_accepted_last_bind
            || !(server.refusals.is_paused(now) || self.all_servers.is_paused(now))
    }

    pub fn is_password_trusted(&self, now: Instant) -> bool {
        self.last_success
            .is_some_and(|time| now < time + TRUST_PERIOD)
    }

    pub fn note_success(&mut self, position: usize, now: Instant) {
        if let Some(server) = self.servers.get_mut(position) {
            server.refusals = Refusals::default();
            server.has_accepted_last_bind = true;
        }
        self.all_servers = Refusals::default();
        self.last_success = Some(now);
    }

    pub fn note_refusal(&mut self, position: usize, now: Instant) {
        if let Some(server) = self.servers.get_mut(position) {
            server.refusals.count += 1;
            server.refusals.paused_until = Some(now + pause_after(server.refusals.count));
            server.has_accepted_last_bind = false;
        }
        self.last_success = None;

        self.all_servers.count += 1;
        if self.all_servers.count.is_multiple_of(REFUSALS_PER_ROUND) {
            let rounds = self.all_servers.count / REFUSALS_PER_ROUND;
            self.all_servers.paused_until = Some(now + pause_after(rounds));
        }
    }

    /// Allows binds again. The counts stay, so that another refusal brings a longer pause.
    pub fn end_pauses(&mut self) {
        self.all_servers.paused_until = None;
        for server in &mut self.servers {
            server.refusals.paused_until = None;
        }
    }
}

impl Refusals {
    fn is_paused(&self, now: Instant) -> bool {
        self.paused_until.is_some_and(|end| now < end)
    }
}

fn pause_after(refusals: usize) -> Duration {
    let [.., longest] = PAUSE_MINUTES;
    let minutes = PAUSE_MINUTES
        .get(refusals.saturating_sub(1))
        .unwrap_or(&longest);
    Duration::from_secs(60 * minutes)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The minute of each bind in an hour in which every server is asked for every second.
    fn minutes_of_binds(server_count: usize) -> Vec<u64> {
        let start = Instant::now();
        let mut backoff = Backoff::new(server_count);
        let mut minutes = Vec::new();
        for second in 0..3600 {
            let now = start + Duration::from_secs(second);
            for position in 0..server_count {
                if backoff.allows_bind(position, now) {
                    backoff.note_refusal(position, now);
                    minutes.push(second / 60);
                }
            }
        }
        minutes
    }

    #[test]
    fn more_servers_do_not_bring_a_lockout_nearer() {
        assert_eq!(minutes_of_binds(1), [0, 1, 6, 21, 56]);
        assert_eq!(minutes_of_binds(2), [0, 0, 1, 1, 6, 6, 21, 21, 56, 56]);
        assert_eq!(minutes_of_binds(12), minutes_of_binds(2));
    }

    #[test]
    fn a_server_that_takes_the_password_is_never_paused() {
        let now = Instant::now();
        let mut backoff = Backoff::new(3);
        backoff.note_success(2, now);
        backoff.note_refusal(0, now);
        backoff.note_refusal(1, now);

        let allowed = [0, 1, 2].map(|position| backoff.allows_bind(position, now));
        assert_eq!(allowed, [false, false, true]);
    }
}
