//! The `pulse-adversary` binary.

fn main() -> std::process::ExitCode {
    pulse_protocols::host::adversary_main()
}
