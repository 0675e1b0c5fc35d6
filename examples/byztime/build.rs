//! Has the linker send libbyztime's questions about the machine's clocks to `src/clock.rs`.

fn main() {
    for function in ["byztime_get_local_time", "byztime_get_real_time", "byztime_get_clock_era"] {
        println!("cargo::rustc-link-arg=-Wl,--wrap={function}");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
