//! What `-v` and `RUST_LOG` add to stderr, and what they may not take away.

use crate::support::{CommandOutput, TestDir};

const TOPOLOGY: &str = "{name: demo, nodes: 4, seed: 7}";
const RUN: &str = "run t.yaml --backend sim --out out";

/// Runs in a new folder, with `RUST_LOG` as given or else unset.
fn run(topology: &str, arguments: &str, rust_log: Option<&str>) -> CommandOutput {
    let dir = TestDir::with(topology);
    let mut command = dir.command(arguments);
    command.env_remove("RUST_LOG").envs(rust_log.map(|filter| ("RUST_LOG", filter)));
    command.output().unwrap().into()
}

fn stderr(flags: &str, rust_log: Option<&str>) -> String {
    run(TOPOLOGY, &format!("{RUN} {flags}"), rust_log).exits(0).stderr
}

#[test]
fn lines_are_bare_until_v_adds_events_with_their_spans() {
    let bare = run(TOPOLOGY, RUN, None).exits(0);
    let lines: Vec<&str> = bare.stderr.lines().collect();
    let [backend, start, folder] = lines[..] else { panic!("{lines:?}") };
    assert_eq!(backend, "backend: sim, because --backend asks for it");
    assert!(start.starts_with("demo: 4 nodes for ") && start.ends_with(", seed 7"), "{start}");
    assert_eq!(folder, "run directory: out");
    assert_eq!(stderr("", Some("")), bare.stderr);

    let verbose = run(TOPOLOGY, &format!("{RUN} -v"), None).exits(0);
    assert_eq!(verbose.stdout, bare.stdout);
    // The simulation has a thread of its own, which the span must reach.
    for words in [start, "simulating", "judged verdict=pass"] {
        let line = verbose.stderr.lines().find(|line| line.contains(words));
        assert!(line.is_some_and(|line| line.contains(" run{name=demo seed=7}: ")), "{verbose:?}");
    }
}

#[test]
fn a_second_v_shows_each_seed_of_a_sweep() {
    let last_seed = "TRACE run{name=demo seed=2}: ";
    assert!(stderr("--seeds 0..3 -vv", None).contains(last_seed));
    assert!(!stderr("--seeds 0..3 -v", None).contains(last_seed));
}

#[test]
fn a_hunt_has_a_span() {
    let hunt = "hunt t.yaml --runs 2 --seed 5";
    assert!(run(TOPOLOGY, &format!("{hunt} -v"), None).stderr.contains("hunt{name=demo seed=5}"));
    assert!(!run(TOPOLOGY, hunt, None).stderr.contains("hunt{"));
}

#[test]
fn rust_log_overrides_v() {
    assert_eq!(stderr("-vv", Some("off")), "");
    let of_another_crate = stderr("-vv", Some("bollard=debug"));
    assert!(of_another_crate.contains("run directory: out") && !of_another_crate.contains("DEBUG"));
    let of_one_module = stderr("", Some("off,orchestrator::commands::backend=debug"));
    assert!(of_one_module.contains("DEBUG run{name=demo seed=7}: "), "{of_one_module}");
    assert!(!of_one_module.contains("judged"));
}

#[test]
fn a_bad_rust_log_gets_a_warning_and_changes_nothing_else() {
    let warned = stderr("", Some("pulse_live=loud"));
    assert!(warned.starts_with("warning: RUST_LOG is ignored: "), "{warned}");
    assert!(warned.contains("\n  cure: ") && warned.ends_with(&stderr("", None)), "{warned}");
}

#[test]
fn no_filter_hides_the_final_error() {
    let failure = |rust_log| run("nodes: none", RUN, rust_log).exits(2).stderr;
    let usual = failure(None);
    assert!(usual.starts_with("error: ") && usual.contains("\n  cure: "), "{usual}");
    assert_eq!(failure(Some("off")), usual);
    assert!(failure(Some("trace")).ends_with(&usual));
}

#[test]
fn a_name_in_a_span_neither_acts_on_the_terminal_nor_forges_a_line() {
    let topology = r#"{name: "a\e[2J\nerror: b", nodes: 4, seed: 7}"#;
    let said = run(topology, &format!("{RUN} -v"), None).exits(0).stderr;
    assert!(said.contains(r"run{name=a\u{1b}[2J\nerror: b seed=7}"), "{said}");
    assert!(!said.contains('\x1b') && !said.contains("\nerror"), "{said}");
}

#[test]
fn a_closed_stderr_is_no_error() {
    for flags in ["", "-vv"] {
        let dir = TestDir::with(TOPOLOGY);
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let output = dir.command(&format!("{RUN} {flags}")).stderr(writer).output().unwrap();
        CommandOutput::from(output).exits(0).says("PASS");
    }
}
