//! The other programs that this binary is when started under their names, so that it works as
//! the only file installed.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BundledProgram {
    Node,
    Adversary,
    Helper,

    /// Starts another program with no way to the host's clock.
    Guard,
}

impl BundledProgram {
    pub const ALL: [Self; 4] = [Self::Node, Self::Adversary, Self::Helper, Self::Guard];
    /// This binary, even if a build has since replaced its file.
    pub const BINARY: &str = "/proc/self/exe";

    pub fn name(self) -> &'static str {
        match self {
            Self::Node => "pulse-node",
            Self::Adversary => "pulse-adversary",
            Self::Helper => "pulse-helper",

            Self::Guard => pulse_adversary::GUARD,
        }
    }

    pub fn of_this_process() -> Option<Self> {
        let called = std::path::PathBuf::from(std::env::args_os().next()?);
        Self::ALL
            .into_iter()
            .find(|bundled| called.file_name().is_some_and(|name| name == bundled.name()))
    }
}
