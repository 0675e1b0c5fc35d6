//! The `pulse-node` binary.

fn main() -> std::process::ExitCode {
    pulse_protocols::host::node_main()
}
