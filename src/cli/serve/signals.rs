//! Turns the operating system's signals into commands for the run loop.

use std::io;

use tokio::sync::mpsc;

use crate::service::run_loop::Command;

/// Installs the signal handlers, and returns the channel on which their commands arrive.
pub fn listen() -> io::Result<mpsc::Receiver<Command>> {
    let (sender, receiver) = mpsc::channel(1);
    forward_signals(sender)?;
    Ok(receiver)
}

#[cfg(unix)]
fn forward_signals(sender: mpsc::Sender<Command>) -> io::Result<()> {
    use tokio::signal::unix::{SignalKind, signal};

    for (kind, command) in [
        (SignalKind::terminate(), Command::Stop),
        (SignalKind::interrupt(), Command::Stop),
        (SignalKind::hangup(), Command::Reload),
        (SignalKind::user_defined1(), Command::ReleaseBrakes),
    ] {
        let mut signals = signal(kind)?;
        let sender = sender.clone();
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                sender.send(command).await.ok();
            }
        });
    }
    Ok(())
}

#[cfg(windows)]
fn forward_signals(sender: mpsc::Sender<Command>) -> io::Result<()> {
    use tokio::signal::windows::{ctrl_c, ctrl_shutdown};

    let mut interrupt = ctrl_c()?;
    let mut shutdown = ctrl_shutdown()?;
    tokio::spawn(async move {
        loop {
            tokio::select! {
                _ = interrupt.recv() => {}
                _ = shutdown.recv() => {}
            }
            sender.send(Command::Stop).await.ok();
        }
    });
    Ok(())
}
