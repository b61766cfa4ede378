//! The async runtime of the subcommands that use the network once and exit.

use super::Failure;

/// Runs `work` to completion on the current thread.
pub fn block_on<T>(work: impl Future<Output = T>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .map_err(|error| Failure::Run(format!("Cannot start: {error}.")))?;

    let outcome = runtime.block_on(work);
    // Dropping the runtime would wait for a DNS lookup that may still hang in a thread.
    runtime.shutdown_background();
    Ok(outcome)
}
