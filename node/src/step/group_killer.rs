//! Ends a group of processes when this one ends, even by `kill -9`.
//!
//! The kernel can signal a child when its parent dies, but not what that child has started.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use nix::unistd::Pid;

/// A shell that kills the group when a pipe closes, whose other end only this process holds.
pub struct GroupKiller(Child);

impl GroupKiller {
    /// `None` where there is no shell.
    pub fn of(group: Pid) -> Option<Self> {
        let mut shell = Command::new("/bin/sh");
        shell.args(["-c", r#"read -r _; kill -s KILL -- "-$0""#, &group.to_string()]);
        shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null());
        shell.env_clear().process_group(0).spawn().ok().map(Self)
    }
}

impl Drop for GroupKiller {
    /// Ends the shell alone. The owner has already ended the group, whose id may soon be another's.
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
