//! Bounds the work and the audit lines that visitors of the page can cause.
//!
//! Nothing is counted by address. A signed link counts against its own account, and all other
//! requests share one limit, so no stranger can keep a person from their link.

use std::num::NonZeroU32;

use governor::clock::Clock;
use governor::{DefaultDirectRateLimiter, DefaultKeyedRateLimiter, Quota, RateLimiter};
use uuid::Uuid;

/// Beyond this many accounts, those whose allowance is full again are forgotten.
const MAX_REMEMBERED: usize = 10_000;

/// The rate limits of the page, for one process. A refusal has the seconds to wait.
pub struct VisitLimits {
    unsigned: DefaultDirectRateLimiter,
    views: DefaultKeyedRateLimiter<Uuid>,
    passwords: DefaultKeyedRateLimiter<Uuid>,
    audited_refusals: DefaultDirectRateLimiter,
}

impl Default for VisitLimits {
    fn default() -> Self {
        Self {
            unsigned: RateLimiter::direct(quota(20, 6)),
            views: RateLimiter::keyed(quota(30, 6)),
            passwords: RateLimiter::keyed(quota(10, 6)),
            audited_refusals: RateLimiter::direct(quota(5, 1)),
        }
    }
}

impl VisitLimits {
    pub(super) fn admit_unsigned(&self) -> Result<(), u64> {
        let now = self.unsigned.clock().now();
        let verdict = self.unsigned.check();
        verdict.map_err(|refusal| refusal.wait_time_from(now).as_secs() + 1)
    }

    pub(super) fn admit(&self, account: Uuid, has_password: bool) -> Result<(), u64> {
        let limiter = if has_password {
            &self.passwords
        } else {
            &self.views
        };
        if limiter.len() > MAX_REMEMBERED {
            limiter.retain_recent();
        }

        let now = limiter.clock().now();
        let verdict = limiter.check_key(&account);
        verdict.map_err(|refusal| refusal.wait_time_from(now).as_secs() + 1)
    }

    /// Whether a refusal gets an audit line. A flood must not fill the disk.
    pub(super) fn audits_refusal(&self) -> bool {
        self.audited_refusals.check().is_ok()
    }
}

fn quota(at_once: u32, per_minute: u32) -> Quota {
    let count = |number| NonZeroU32::new(number).unwrap_or(NonZeroU32::MIN);
    Quota::per_minute(count(per_minute)).allow_burst(count(at_once))
}
