//! The error that tells a user what is wrong and what to do about it.

use std::fmt;

/// What is wrong, and its cure. They stay apart until they are printed, so that a caller can add
/// to one or replace the other. It serves as an error, and as the context of one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserError {
    /// What is wrong, with the file and line if there are any.
    pub what: String,
    /// What the user can do about it.
    pub cure: String,
}

impl UserError {
    /// Text that came from the user must already be printable.
    pub fn new(what: impl Into<String>, cure: impl Into<String>) -> Self {
        Self { what: what.into(), cure: cure.into() }
    }

    /// The one in `error`, under any context.
    pub fn within(error: &anyhow::Error) -> Option<&Self> {
        error.downcast_ref()
    }
}

impl fmt::Display for UserError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  cure: {}", self.what, self.cure)
    }
}

impl std::error::Error for UserError {}

#[cfg(test)]
mod tests {
    use anyhow::anyhow;

    use super::*;

    #[test]
    fn the_cure_is_found_under_context_and_not_in_text_that_looks_like_one() {
        let error = anyhow!(UserError::new("it broke", "mend it")).context("node 3");
        assert_eq!(UserError::within(&error).unwrap().cure, "mend it");
        assert_eq!(format!("{error:#}"), "node 3: it broke\n  cure: mend it");
        assert_eq!(UserError::within(&anyhow!("{error:#}")), None);
    }
}
