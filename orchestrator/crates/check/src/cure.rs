//! All advice that the checker gives: what a user can do about a run that has no verdict.

use std::fmt;

use pulse_property::Ms;
use pulse_scenario::Fault;

/// It is printed after the finding that it belongs to, so "it" is that finding's subject.
#[derive(Clone, Debug, PartialEq)]
pub enum Cure {
    // A run that is too short.
    RaiseDuration,
    RaiseDurationBy(Ms),
    EndTheFault,
    RunToTheEnd,

    // Trouble on the host or the network.
    RaiseD,
    RepeatOrRaiseD,
    RepeatOnOneHost,
    FreeTheHostOrLoosen,

    // A node's program or its log.
    BeDeterministic,
    UseMonotonicClock,
    LogPromptly,
    ShareOneClock,
    GivePulseValue,
    SendToPeers,

    // A fault that had no effect.
    MoveOneOfTheFaults,
    MoveOneOfTheTwo,
    MoveClearOf(Box<Fault>),
    LastLonger,
    RaiseShare,
    CheckMessageDelays,
    NameUsedLinks,
    ExposeState,
    MarkTimes,
    UseGenericCorruption,

    // An adversary that had no effect.
    UseEquivocate,
    UseSilent,
    GiveTimeOrInput,
    GiveTimeOrSmallerOffset,
    CrashEarlier,
    UseNodesWireFormat,
    ChooseCompatibleAdversary,

    /// Advice that came with its finding, from the planner or from a protocol.
    Supplied(String),
}

impl fmt::Display for Cure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
Self::RaiseDuration => "raise `duration`",
Self::RaiseDurationBy(missing) => return write!(f, "raise `duration` by {missing} or more"),
Self::EndTheFault => "give it a `for`, or raise `duration`",
Self::RunToTheEnd => "run the nodes to the end, or correct `duration`",
Self::RaiseD => "raise `d` or free the host",
Self::RepeatOrRaiseD => "run it again, raise `d` or free the host",
Self::RepeatOnOneHost => "run it again, on one host and with a roomy `d`",
Self::FreeTheHostOrLoosen => "free the host, or state bounds that its stalls leave room for",
Self::BeDeterministic => "go by `now_ns` and `seed` alone, and start afresh at each `init`",
Self::UseMonotonicClock => "give `t_ns` in nanoseconds of CLOCK_MONOTONIC",
Self::LogPromptly => "read CLOCK_MONOTONIC at the pulse itself, and flush each line",
Self::ShareOneClock => "put all logs on one clock, or restore faults.json",
Self::GivePulseValue => "give it with each pulse, or correct the name",
Self::SendToPeers => "nodes must send to the addresses under `peers`",
Self::MoveOneOfTheFaults => "move one of the faults",
Self::MoveOneOfTheTwo => "move one of the two",
Self::MoveClearOf(other) => return write!(f, "move it clear of `{other}`"),
Self::LastLonger => "make it last 1.5 cycles or more",
Self::RaiseShare => "raise the share, or make it last longer",
Self::CheckMessageDelays => "`messages` may set the delay of all that they carry",
Self::NameUsedLinks => "name links that the nodes use, and leave it time before the end",
Self::ExposeState => "answer `get_state` and take `set_state`",
Self::MarkTimes => "end the names of times in _ns",
Self::UseGenericCorruption => "use `mode: random` or `bits`",
Self::UseEquivocate => "use `equivocate`",
Self::UseSilent => "if it is meant to send nothing, use `silent`",
Self::GiveTimeOrInput => "give it more time, or something to answer",
Self::GiveTimeOrSmallerOffset => "give it more time, or a smaller `by`",
Self::CrashEarlier => "give the adversary an earlier `at`, or more time",
Self::UseNodesWireFormat => "it must use their wire format, as in docs/node-contract.md",
Self::ChooseCompatibleAdversary => "give the adversary a `command` that speaks your format, or use `two-faced`, `twins`, `replay` or `crash`, which run your own program",
Self::Supplied(advice) => advice,
})
    }
}
