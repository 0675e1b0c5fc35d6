//! Cargo ignores a dependency's profiles, so a plain `cargo test` in a user's crate hunts slowly.

use std::io::Write;
use std::sync::Once;

/// Warns once if this build is not optimized.
pub(crate) fn warn() {
    static WARNED: Once = Once::new();
    // The test runner hides what `eprintln!` prints in a test that passes, and here that test matters.
    WARNED.call_once(|| warn_at(env!("PULSEBED_OPT_LEVEL"), &mut std::io::stderr()));
}

fn warn_at(opt_level: &str, out: &mut impl Write) {
    if opt_level == "0" {
        let _ = writeln!(
            out,
            "warning: this hunt is not optimized, and so tries far fewer attacks; \
             use `cargo test --release`, or set `opt-level = 3` under `[profile.test]` in Cargo.toml"
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unoptimized_build_is_told_how_to_optimize() {
        let is_told = |opt_level| {
            let mut out = Vec::new();
            warn_at(opt_level, &mut out);
            String::from_utf8(out).unwrap().contains("cargo test --release")
        };
        assert_eq!(["0", "1", "3", "s"].map(is_told), [true, false, false, false]);
    }
}
