//! The `orchestrator` binary.

fn main() -> std::process::ExitCode {
    orchestrator::main()
}
