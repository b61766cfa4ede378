//! Keeps large requests off the runtime's worker threads.
//!
//! Parsing and planning a request of megabytes takes long between two awaits. The runtime may have
//! a single worker, which would serve no other connection for that time.

use std::future::poll_fn;
use std::io;
use std::sync::OnceLock;

use tokio::runtime::{Builder, Handle, Runtime};
use tokio::task::JoinHandle;

/// The most input that a worker handles itself. An identity provider's usual requests are smaller.
const MAX_SMALL_BYTES: usize = 8 << 10;
/// With two threads, one large request does not hold up the next.
const MIN_THREADS: usize = 2;

/// The threads for large requests. Their number is fixed, which also bounds the working memory of
/// such requests.
static THREADS: OnceLock<Runtime> = OnceLock::new();

/// Starts the threads. This is not left to the first large request, because a process that is short
/// of memory by then cannot start any.
pub fn start_threads(workers: usize) -> io::Result<()> {
    let threads = Builder::new_multi_thread()
        .worker_threads(workers.max(MIN_THREADS))
        .thread_name("large-request")
        .build()?;
    THREADS.get_or_init(|| threads);
    Ok(())
}

/// Whether a body or query of this size could keep a thread busy for long.
pub fn is_large(input_bytes: usize) -> bool {
    input_bytes > MAX_SMALL_BYTES
}

/// Spawns the task of a request, on threads of their own if its input is large.
pub fn spawn<T: Send + 'static>(
    input_bytes: usize,
    task: impl Future<Output = T> + Send + 'static,
) -> JoinHandle<T> {
    if is_large(input_bytes)
        && let Some(threads) = THREADS.get()
    {
        let main_runtime = Handle::current();
        let mut task = Box::pin(task);
        return threads.spawn(poll_fn(move |context| {
            // An LDAP connection that the task opens later serves other requests, so its socket and
            // its own task must belong to the main runtime.
            let _entered = main_runtime.enter();
            task.as_mut().poll(context)
        }));
    }
    tokio::spawn(task)
}
