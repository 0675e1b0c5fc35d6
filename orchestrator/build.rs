//! Tells the library how far it is optimized, which no `cfg` does.

fn main() {
    let level = std::env::var("OPT_LEVEL").unwrap_or_default();
    println!("cargo::rustc-env=PULSEBED_OPT_LEVEL={level}");
    println!("cargo::rerun-if-changed=build.rs");
}
