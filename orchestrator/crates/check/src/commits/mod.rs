//! The promises about commits, which are decisions that are final.

mod agreement;
mod progress;

pub(crate) use agreement::{CommitAgreement, SAFETY};
pub(crate) use progress::{PROGRESS, Progress};
