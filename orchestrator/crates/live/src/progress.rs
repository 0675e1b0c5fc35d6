//! How a run tells its caller of its progress.

/// Shows a share from 0 to 1, and a few words. It is dropped when the nodes have ended.
pub type ShowProgress = Box<dyn Fn(f64, String) + Send + Sync>;

/// Begins to show the progress of the run with this name.
pub type StartProgress = fn(&str) -> ShowProgress;
