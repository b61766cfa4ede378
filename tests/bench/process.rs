//! What Linux tells about a process.

use std::fs;
use std::time::Duration;

use crate::Result;

/// A process, by its id.
#[derive(Clone, Copy)]
pub struct Process(pub u32);

impl Process {
    pub fn resident_megabytes(self) -> Result<f64> {
        self.megabytes("VmRSS:")
    }

    pub fn peak_megabytes(self) -> Result<f64> {
        self.megabytes("VmHWM:")
    }

    pub fn descriptors(self) -> Result<usize> {
        Ok(fs::read_dir(format!("/proc/{}/fd", self.0))?.count())
    }

    /// The CPU time in user and kernel mode, over all threads.
    pub fn cpu_seconds(self) -> Result<f64> {
        const TICKS_PER_SECOND: f64 = 100.0;
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0))?;
        let (_, after_name) = stat.rsplit_once(')').ok_or("/proc shows no name")?;
        let ticks: Result<f64> = after_name
            .split_whitespace()
            .skip(11)
            .take(2)
            .map(|n| Ok(n.parse::<f64>()?))
            .sum();
        Ok(ticks? / TICKS_PER_SECOND)
    }

    pub async fn wait_until_idle(self) -> Result {
        const INTERVAL: Duration = Duration::from_millis(300);
        loop {
            let before = self.cpu_seconds()?;
            tokio::time::sleep(INTERVAL).await;
            if self.cpu_seconds()? - before < INTERVAL.as_secs_f64() / 10.0 {
                return Ok(());
            }
        }
    }

    fn megabytes(self, label: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0))?;
        let kibibytes = status
            .lines()
            .find_map(|line| line.strip_prefix(label)?.split_whitespace().next());
        Ok(kibibytes.ok_or("the process has ended")?.parse::<f64>()? * 1024.0 / 1e6)
    }
}
