//! A property that no other crate knows of gets a verdict, a report and an account from the trait
//! alone. It is also the smallest example of a property.

use std::sync::Arc;

use pulse_check::Verdict;
use pulse_explain::JudgedRun;
use pulse_node::Span;
use pulse_property::{
    Assessment, Bound, BoundKind, Margin, Measurements, Ms, Property, PropertyName, Run, Violation,
    ViolationKind,
};
use pulse_report::Report;
use pulse_scenario::Scenario;
use pulse_sim::{Learning, NoObserver, Simulate, Simulator};

const STARTUP: PropertyName = PropertyName("startup");
static SLOW: ViolationKind = ViolationKind::new("slow-start", |violation| {
    format!("node {} took too long to its first pulse", violation.first_node())
});

/// Each correct node's first pulse comes within a bound.
struct FirstPulse(Bound);

#[derive(Debug)]
struct Slowest(Margin);

impl Property for FirstPulse {
    fn name(&self) -> &'static str {
        STARTUP.0
    }

    fn bounds(&self) -> Vec<Bound> {
        vec![self.0]
    }

    fn judge(&self, run: &Run<'_>) -> Assessment {
        let mut margin = Margin { bound: self.0, worst: None };
        let mut violations = Vec::new();
        for node in run.correct.iter() {
            let Some(&first) = run.pulses(node).first() else { continue };
            let took = run.since_zero(first);
            margin.worst = margin.worst.max(Some(took.0));
            if took.0 > self.0.limit {
                violations.push(Violation {
                    measured_ms: Some(took),
                    bound_ms: Some(Ms(self.0.limit)),
                    ..Violation::new(STARTUP, &SLOW, took, vec![node])
                });
            }
        }
        let measurements = Arc::new(Slowest(margin));
        Assessment { violations, measurements: Some(measurements), ..Assessment::default() }
    }
}

impl Measurements for Slowest {
    fn margins(&self) -> Vec<Margin> {
        vec![self.0]
    }
}

/// The report of a sound run that also has to start within `limit`, and the time that it took.
fn report(limit: Span) -> (Report, Span) {
    let plan = Scenario::parse("nodes: 4").unwrap().plan(1).unwrap();
    let simulator = Simulator::new(&Learning::default(), &plan).unwrap();
    let history = simulator.run(&plan, &mut NoObserver).unwrap();
    let mut properties = pulse_check::properties(&plan);
    properties.push(Box::new(FirstPulse(Bound::at_most("first-pulse", BoundKind::Spread, limit))));
    let judgement = pulse_check::judge_by(&properties, &plan, &history);
    let took = judgement.measurements.iter().last().unwrap().margins()[0].worst.unwrap();
    (Report::new(&JudgedRun::new(&plan, &history, judgement)), took)
}

#[test]
fn it_passes_at_its_bound_and_fails_one_tick_past_it() {
    let (_, took) = report(Span::FOREVER);
    let [kept, broken] = [took, took - Span::TICK].map(|limit| report(limit).0);
    assert_eq!([kept.verdict(), broken.verdict()], [Verdict::Pass, Verdict::Fail]);

    let is_missed = |report: &Report| {
        let text = report.to_text();
        text.lines().find(|line| line.contains("first-pulse")).unwrap().ends_with("MISSED")
    };
    assert_eq!([is_missed(&kept), is_missed(&broken)], [false, true]);

    let json: serde_json::Value = serde_json::from_str(&broken.to_json()).unwrap();
    assert_eq!(json["startup"][0]["worst_ms"], took.as_millis());
    assert_eq!(json["violations"][0]["kind"], "slow-start");
    let headline = json["account"].as_str().unwrap().lines().next().unwrap();
    assert!(headline.starts_with("Violation of startup") && headline.ends_with("first pulse."));
}
