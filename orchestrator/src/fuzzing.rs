//! Entry points for the fuzz targets.

use pulse_node::Span;
use pulse_scenario::Scenario;

/// Parses a time, and checks that it prints back to itself.
pub fn time(text: &str) {
    if let Ok(time) = text.parse::<pulse_topology::Time>() {
        assert_eq!(time.to_string().parse(), Ok(time));
        time.span(Span::FOREVER, Span::FOREVER);
    }
}

/// Reads a topology and plans it; if both succeed, the resolved topology must give that plan.
pub fn topology(text: &str) {
    let Ok(scenario) = Scenario::parse(text) else { return };
    let Ok(plan) = scenario.plan(1) else { return };
    let stored = Scenario::parse(&plan.resolved(&scenario.topology).to_yaml())
        .expect("a stored topology opens");
    let again = stored.plan(1).expect("a stored topology is valid");
    assert_eq!(
        (&plan.name, &plan.nodes, &plan.faults, plan.duration),
        (&again.name, &again.nodes, &again.faults, again.duration)
    );
}

/// Reads `bytes` as the logs of two nodes, split at the first zero byte, and judges them.
pub fn logs(bytes: &[u8]) {
    let scenario =
        Scenario::parse("{nodes: 2, d: 1us, faults: [{at: 9 cycles, for: 1 cycles, kill: 1}]}");
    let plan = scenario.and_then(|scenario| scenario.plan(1)).expect("the topology is valid");
    let read = |log: &[u8]| pulse_history::read_log(log, &plan, None).ok();
    let history = pulse_history::History {
        logs: bytes.splitn(2, |&byte| byte == 0).map(read).collect(),
        ..pulse_history::History::default()
    };
    pulse_report::Report::new(&pulse_explain::JudgedRun::judge(&plan, &history)).to_text();
}
