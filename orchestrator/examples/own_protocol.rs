//! Simulates and hunts a protocol of one's own: `cargo run --release --example own_protocol`.
//!
//! The protocol pulses when n − f nodes have said that their cycle is over. It forgets to relay,
//! so a faulty node can complete one node's quorum and not the others'. Random runs miss that.

use std::time::Duration;

use orchestrator::{
    Arrivals, Kind, LocalTime, Machine, NodeId, Outbox, Params, Parts, Protocol, Scenario, Span,
    Variable, Verdict, Vocabulary,
};

#[derive(Clone, Copy)]
struct Due;

impl Vocabulary for Due {
    const KINDS: &'static [Kind] = &[Kind::new("due")];

    fn to_parts(&self) -> Parts {
        Parts::new(0)
    }

    fn from_parts(_: Parts) -> Self {
        Self
    }
}

struct Quorum {
    params: Params,
    cycle_began: LocalTime,
    due: Arrivals,
}

impl Quorum {
    fn new(params: Params, now: LocalTime) -> Self {
        Self { params, cycle_began: now, due: Arrivals::new(params.n) }
    }
}

impl Machine for Quorum {
    type Message = Due;

    fn handle_message(&mut self, now: LocalTime, from: NodeId, _: Due, out: &mut Outbox<Due>) {
        let Params { n, f, d, cycle, .. } = self.params;
        self.due.record(from, now);
        if self.due.reaches(n - f, now, d * 4) && now.since(self.cycle_began) > cycle / 2 {
            out.pulse();
            self.cycle_began = now;
            self.due.clear();
        }
    }

    fn handle_timer(&mut self, now: LocalTime, out: &mut Outbox<Due>) {
        let Params { d, cycle, .. } = self.params;
        self.due.expire(now, d * 4);
        let left = cycle - now.since(self.cycle_began);
        if left <= Span::ZERO {
            out.send(self.params.everyone(), Due);
        }
        out.wake_in(if left > Span::ZERO { left } else { d });
    }
}

impl Protocol for Quorum {
    fn visit_state(&mut self, visit: &mut dyn FnMut(&'static str, Variable<'_>)) {
        visit("cycle_began", Variable::Time(&mut self.cycle_began));
        visit("due", Variable::Arrivals(&mut self.due));
    }
}

fn main() -> anyhow::Result<()> {
    let scenario =
        Scenario::parse("{name: quorum, nodes: 4, adversaries: {3: silent}, corrupt: random}")?;
    let report = scenario.simulate_with(1, Quorum::new)?;
    println!("{}", report.to_text());
    anyhow::ensure!(report.verdict() == Verdict::Pass, "it should bear a silent node");

    let findings = scenario.hunt_with(1, Duration::from_secs(60), Quorum::new)?;
    println!("{}", findings.to_text());
    let counterexample =
        findings.counterexample().ok_or_else(|| anyhow::anyhow!("the hunt found nothing"))?;

    let counterexample = Scenario::parse(counterexample)?;
    let replay =
        counterexample.simulate_with(counterexample.seed().unwrap_or_default(), Quorum::new)?;
    anyhow::ensure!(replay.verdict() == Verdict::Fail, "the counterexample should fail again");
    Ok(())
}

#[test]
fn the_hunt_finds_what_a_plain_run_misses() -> anyhow::Result<()> {
    main()
}
