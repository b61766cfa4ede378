//! Runs a hook's command for one event. Nothing of the event reaches its arguments.

use std::convert::Infallible;
use std::process::Stdio;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::process::{Child, ChildStderr, ChildStdin, Command};

use crate::config::HookCommand;

/// How much of the end of standard error is kept to explain a failure.
const MAX_ERROR_BYTES: usize = 500;

/// The headers become variables such as `WEBHOOK_ID`.
pub async fn run(
    settings: &HookCommand,
    headers: &[(&str, String)],
    body: &str,
    timeout: Duration,
) -> Result<(), String> {
    let mut child = command(settings, headers)
        .spawn()
        .map_err(|error| format!("it cannot be started: {error}"))?;

    let mut errors = Vec::new();
    let pipes = serve_pipes(child.stdin.take(), child.stderr.take(), body, &mut errors);
    let ended = tokio::select! {
        biased;
        () = tokio::time::sleep(timeout) => None,
        never = pipes => match never {},
        ended = child.wait() => Some(ended),
    };

    let failure = match ended {
        Some(Ok(status)) if status.success() => return Ok(()),
        Some(Ok(status)) => format!("it ended with {status}"),
        Some(Err(error)) => format!("its end is unknown: {error}"),
        None => {
            kill(&mut child).await;
            "it was killed after the hook's `timeout`".to_owned()
        }
    };
    match String::from_utf8_lossy(&errors).trim() {
        "" => Err(failure),
        text => Err(format!("{failure}: {text}")),
    }
}

fn command(settings: &HookCommand, headers: &[(&str, String)]) -> Command {
    let mut command = Command::new(&settings.program);
    command
        .args(&settings.arguments)
        .current_dir(&settings.folder)
        .stdin(Stdio::piped())
        // The gateway's standard output may be the audit log.
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .kill_on_drop(true);
    #[cfg(unix)]
    command.process_group(0);

    // The gateway's own variables may hold the directory's password.
    for (name, _) in std::env::vars_os() {
        let uppercase = name.to_string_lossy().to_uppercase();
        if uppercase.starts_with("SCIM2LDAP_") {
            command.env_remove(name);
        }
    }
    for (name, value) in headers {
        command.env(name.to_uppercase().replace('-', "_"), value);
    }
    command
}

/// Writes the event, and keeps the end of standard error. It never ends, because only the exit
/// counts: a command need not read its input, and a daemon that it starts may keep the pipes.
async fn serve_pipes(
    stdin: Option<ChildStdin>,
    stderr: Option<ChildStderr>,
    body: &str,
    errors: &mut Vec<u8>,
) -> Infallible {
    let write = async {
        if let Some(mut stdin) = stdin {
            stdin.write_all(format!("{body}\n").as_bytes()).await.ok();
        }
    };
    let read = async {
        let Some(mut stderr) = stderr else { return };
        while let Ok(1..) = stderr.read_buf(errors).await {
            errors.drain(..errors.len().saturating_sub(MAX_ERROR_BYTES));
        }
    };

    tokio::join!(write, read);
    std::future::pending().await
}

/// Kills the command with all that it has started, which would otherwise run beside the retry.
async fn kill(child: &mut Child) {
    // The standard library cannot signal a group. Where there is no shell, there is no script.
    #[cfg(unix)]
    if let Some(group) = child.id() {
        let mut shell = Command::new("/bin/sh");
        shell.arg("-c").arg(format!("kill -s KILL -- -{group}"));
        shell.output().await.ok();
    }
    child.kill().await.ok();
}
