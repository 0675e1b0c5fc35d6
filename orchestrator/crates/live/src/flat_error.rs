//! An error as plain data, with its cure apart.

use anyhow::anyhow;
use pulse_node::UserError;
use serde::{Deserialize, Serialize};

/// It crosses the pipe from a helper, and fills a row of `doctor`.
#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct FlatError {
    /// What went wrong, after all of its context.
    pub what: String,
    pub cure: Option<String>,
}

impl FlatError {
    pub(crate) fn of(error: &anyhow::Error) -> Self {
        let Some(UserError { what, cure }) = UserError::within(error) else {
            return Self { what: format!("{error:#}"), cure: None };
        };
        // An error that has a cure is the root of its chain.
        let context = error.chain().take(error.chain().len() - 1);
        let context: String = context.map(|context| format!("{context}: ")).collect();
        Self { what: context + what, cure: Some(cure.clone()) }
    }

    pub(crate) fn into_error(self) -> anyhow::Error {
        match self.cure {
            Some(cure) => UserError::new(self.what, cure).into(),
            None => anyhow!(self.what),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_keeps_its_words_and_its_cure() {
        let cured = anyhow!(UserError::new("it broke", "mend it"));
        for (root, cure) in [(cured, Some("mend it".to_owned())), (anyhow!("it broke"), None)] {
            let error = root.context("node 3");
            let flat = FlatError::of(&error);
            assert_eq!(flat, FlatError { what: "node 3: it broke".to_owned(), cure });
            assert_eq!(format!("{:#}", flat.into_error()), format!("{error:#}"));
        }
    }
}
