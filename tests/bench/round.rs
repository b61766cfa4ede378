//! A closed loop: each client starts its next job when the last has been answered.

use std::time::{Duration, Instant};

use futures_util::TryStreamExt;
use futures_util::stream::FuturesUnordered;

use crate::Result;
use crate::job::{Client, Job};

/// The rate of one timed round, and how long each of its jobs took.
pub struct Round {
    /// Jobs a second.
    pub rate: f64,
    pub milliseconds: Vec<f64>,
}

/// Every client does the job at least once, and finishes the one that it has begun.
pub async fn run(job: Job, clients: &mut [impl Client], length: Duration) -> Result<Round> {
    let start = Instant::now();
    let loops = clients.iter_mut().map(async |client| -> Result<Vec<f64>> {
        let mut milliseconds = Vec::new();
        while milliseconds.is_empty() || start.elapsed() < length {
            let begun = Instant::now();
            job.once(client).await?;
            milliseconds.push(begun.elapsed().as_secs_f64() * 1e3);
        }
        Ok(milliseconds)
    });

    let milliseconds: Vec<f64> = loops.collect::<FuturesUnordered<_>>().try_concat().await?;
    Ok(Round {
        rate: milliseconds.len() as f64 / start.elapsed().as_secs_f64(),
        milliseconds,
    })
}

/// The percentile by nearest rank, or NaN if there are no values.
pub fn percentile(values: &[f64], percent: usize) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f64::total_cmp);
    let rank = (sorted.len() * percent).div_ceil(100);
    sorted
        .get(rank.saturating_sub(1))
        .copied()
        .unwrap_or(f64::NAN)
}
