//! `state_dir`: the folder for the little that should outlast a restart.
//!
//! Each kind of state is one JSON file with a version. A file is replaced in one step, so a kill or a
//! power cut leaves the old contents or the new. Only one process at a time writes to a folder.
//! Undelivered events have a folder of their own in it.

use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

/// The folder. It is made, with mode 0700, when it is first written to.
pub struct StateDir {
    path: PathBuf,
    /// The lock that keeps other processes from writing, once this one has it.
    lock: Mutex<Option<File>>,
}

/// A kind of state that has a file of its own.
pub trait Persistent: Serialize + DeserializeOwned {
    const FILE: &str;
    /// Changes when an older gateway could no longer read the file correctly.
    const VERSION: u32;
}

#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    state: T,
}

impl StateDir {
    pub fn new(path: &Path) -> Self {
        Self {
            path: path.to_owned(),
            lock: Mutex::default(),
        }
    }

    /// Reads the state, or `None` if it was never saved. A file that makes no sense is copied to
    /// `NAME.damaged`, since the next save replaces it.
    pub fn load<T: Persistent>(&self) -> Result<Option<T>, String> {
        self.read_with(|damaged| {
            // The copy only helps to find the cause, so it may fail.
            self.replace(&format!("{}.damaged", T::FILE), damaged).ok();
        })
    }

    /// Like [`Self::load`], but never writes. It is for a command that runs beside the gateway.
    pub fn read<T: Persistent>(&self) -> Result<Option<T>, String> {
        self.read_with(|_| {})
    }

    pub fn save<T: Persistent>(&self, state: &T) -> Result<(), String> {
        let versioned = Versioned {
            version: T::VERSION,
            state,
        };
        serde_json::to_vec(&versioned)
            .map_err(io::Error::from)
            .and_then(|bytes| self.replace(T::FILE, &bytes))
            .map_err(|error| {
                let path = self.path.join(T::FILE);
                format!(
                    "Cannot write {}: {error}. Check `state_dir`.",
                    path.display()
                )
            })
    }

    /// Makes a folder within this one, for state that is too large to be replaced as a whole.
    pub fn claim_folder(&self, name: &str) -> io::Result<PathBuf> {
        let path = self.path.join(name);
        self.claim(&path).map(|_| path)
    }

    fn read_with<T: Persistent>(&self, on_damage: impl FnOnce(&[u8])) -> Result<Option<T>, String> {
        let path = self.path.join(T::FILE);
        let unreadable = |reason: String| format!("Cannot read {}: {reason}.", path.display());

        let absent = [io::ErrorKind::NotFound, io::ErrorKind::NotADirectory];
        let bytes = match fs::read(&path) {
            Ok(bytes) => bytes,
            Err(error) if absent.contains(&error.kind()) => return Ok(None),
            Err(error) => return Err(unreadable(error.to_string())),
        };
        parse(&bytes).map(Some).map_err(|reason| {
            on_damage(&bytes);
            unreadable(reason)
        })
    }

    /// Makes the folder at `path`, and takes this process's and this thread's turn at writing.
    fn claim(&self, path: &Path) -> io::Result<MutexGuard<'_, Option<File>>> {
        let mut folder = DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut folder, 0o700);
        folder.recursive(true).create(path)?;

        let mut lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        if lock.is_none() {
            *lock = Some(self.take_lock()?);
        }
        Ok(lock)
    }

    fn replace(&self, name: &str, contents: &[u8]) -> io::Result<()> {
        let _lock = self.claim(&self.path)?;

        // The name is fixed, so that kills do not leave more and more of these files behind.
        let temporary = self.path.join(format!("{name}.new"));
        let mut file = create_private(&temporary)?;
        file.write_all(contents)?;
        file.sync_all()?;
        drop(file);
        fs::rename(temporary, self.path.join(name))?;

        // Syncing the folder only protects the finished change from a power cut, so it may fail.
        #[cfg(unix)]
        File::open(&self.path)
            .and_then(|folder| folder.sync_all())
            .ok();
        Ok(())
    }

    fn take_lock(&self) -> io::Result<File> {
        let file = create_private(&self.path.join("lock"))?;
        match file.try_lock() {
            Err(TryLockError::WouldBlock) => Err(io::Error::other(
                "another gateway uses this folder, and each needs its own",
            )),
            // A file system without locks can still keep the state.
            Ok(()) | Err(TryLockError::Error(_)) => Ok(file),
        }
    }
}

fn parse<T: Persistent>(bytes: &[u8]) -> Result<T, String> {
    let damaged = |error: serde_json::Error| format!("it is damaged ({error})");

    let header: Versioned<IgnoredAny> = serde_json::from_slice(bytes).map_err(damaged)?;
    if header.version != T::VERSION {
        return Err(format!(
            "it has version {}, and this gateway reads version {}",
            header.version,
            T::VERSION
        ));
    }
    let versioned: Versioned<T> = serde_json::from_slice(bytes).map_err(damaged)?;
    Ok(versioned.state)
}

pub fn create_private(path: &Path) -> io::Result<File> {
    let mut options = OpenOptions::new();
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    options.write(true).create(true).truncate(true).open(path)
}
