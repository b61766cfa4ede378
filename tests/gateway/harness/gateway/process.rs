//! A child process that ends with the test, and shows its log when the test fails.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

const WAIT_TIMEOUT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// A child process and the file that receives its standard output and standard error.
pub struct Process {
    child: Mutex<Child>,
    log: PathBuf,
}

impl Process {
    /// The log is a file and not a pipe, so a line written before a reply can be read after it.
    pub fn spawn(mut command: Command, log: PathBuf) -> Self {
        let file = File::create(&log).unwrap();
        command
            .stdin(Stdio::null())
            .stdout(file.try_clone().unwrap())
            .stderr(file);
        Self {
            child: Mutex::new(command.spawn().unwrap()),
            log,
        }
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.log).unwrap_or_default()).into_owned()
    }

    #[track_caller]
    pub fn wait_for_line(&self, text: &str) -> String {
        self.wait_for_line_after(0, text)
    }

    /// Like `wait_for_line`, but skips the first `earlier` lines that hold `text`.
    #[track_caller]
    pub fn wait_for_line_after(&self, earlier: usize, text: &str) -> String {
        let deadline = Instant::now() + WAIT_TIMEOUT;
        loop {
            let status = self.status();
            let log = self.log();
            let whole_lines = log
                .split_inclusive('\n')
                .filter(|line| line.ends_with('\n'));
            if let Some(line) = whole_lines.filter(|line| line.contains(text)).nth(earlier) {
                return line.trim_end().to_owned();
            }

            if let Some(status) = status {
                panic!("the gateway ended ({status}) without logging {text:?}");
            }
            assert!(
                Instant::now() < deadline,
                "the gateway did not log {text:?}"
            );
            thread::sleep(POLL_INTERVAL);
        }
    }

    pub fn cap_memory(&self, bytes: u64) {
        let id = self.child.lock().unwrap().id().try_into().unwrap();
        rlimit::prlimit(id, rlimit::Resource::DATA, Some((bytes, bytes)), None).unwrap();
    }

    pub fn signal(&self, name: &str) {
        assert!(self.status().is_none(), "the gateway has already ended");
        let id = self.child.lock().unwrap().id();

        // The shell's own `kill` is there on machines without procps.
        let sent = Command::new("sh")
            .arg("-c")
            .arg(format!("kill -s {name} {id}"))
            .status();
        assert!(sent.unwrap().success(), "could not send {name}");
    }

    #[track_caller]
    pub fn wait_for_exit(&self) -> ExitStatus {
        let deadline = Instant::now() + WAIT_TIMEOUT;
        loop {
            if let Some(status) = self.status() {
                return status;
            }
            assert!(Instant::now() < deadline, "the gateway did not end");
            thread::sleep(POLL_INTERVAL);
        }
    }

    fn status(&self) -> Option<ExitStatus> {
        self.child.lock().unwrap().try_wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Ok(child) = self.child.get_mut() {
            let _ = child.kill();
            let _ = child.wait();
        }
        if thread::panicking() {
            eprintln!("---- the gateway's log ----\n{}", self.log());
        }
    }
}
