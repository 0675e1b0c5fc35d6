//! The `pulse-adversary` binary.

fn main() -> std::process::ExitCode {
    pulse_adversary::adversary_main()
}
