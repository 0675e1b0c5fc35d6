//! The `pulse-node` binary.

fn main() -> std::process::ExitCode {
    pulse_node::runtime::node_main()
}
