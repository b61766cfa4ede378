//! The running process: the settings in force, and the state that outlasts a change of them.
//!
//! A request takes the current [`ActiveConfig`] once and keeps it, so a reload never changes the
//! rules in the middle of a request.

mod active_config;
pub mod activity;
pub mod audit;
pub mod audit_file;
mod brake;
mod config_source;
pub mod events;
pub mod in_flight;
pub mod invitation;
mod last_use;
pub mod logging;
mod metrics;
pub mod metrics_page;
mod readiness;
pub mod reload;
mod restriction;
pub mod run_loop;
mod state;
mod state_dir;
mod tenant;
mod write_monitor;

pub use active_config::ActiveConfig;
pub use audit::RequestOrigin;
pub use brake::{Brakes, LimitKind, RehearsalBrake};
pub use config_source::ConfigSource;
pub use last_use::LastUses;
pub use metrics::{Metrics, Outcome};
pub use readiness::Readiness;
pub use state::Service;
pub use tenant::Tenant;
pub use write_monitor::WriteMonitor;
