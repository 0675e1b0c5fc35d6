//! The private clock, and the guards round the host's.

use std::collections::BTreeMap;
use std::process::Command;

use serde_json::json;

use super::{backends, compile};
use crate::harness::{BackgroundRun, lock_machine};
use crate::support::{CommandOutput, TestDir, number, wait_until};

const HOUR_MS: f64 = 3_600_000.0;

/// The `/proc/PID/status` of each process on this host that has `mark` in its command line.
pub(super) fn statuses(mark: &str) -> Vec<String> {
    let processes = std::fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
    let read = |path: std::path::PathBuf| std::fs::read_to_string(path).ok();
    let marked = processes
        .filter(|process| read(process.join("cmdline")).is_some_and(|words| words.contains(mark)));
    marked.filter_map(|process| read(process.join("status"))).collect()
}

fn is_guarded(status: &str) -> bool {
    let values = |name: &str| {
        let line = status.lines().find_map(|line| line.strip_prefix(name)).unwrap();
        line.split_whitespace().collect::<Vec<_>>()
    };
    !values("Uid:").contains(&"0")
        && ["CapInh:", "CapPrm:", "CapEff:", "CapAmb:", "CapBnd:"]
            .iter()
            .all(|set| values(set) == ["0000000000000000"])
        && values("NoNewPrivs:") == ["1"]
        && values("Seccomp:") == ["2"]
}

#[test]
fn daemons_and_probes_are_not_root_and_have_no_capability_even_if_told_that_they_are() {
    let _lock = lock_machine();
    assert!(!is_guarded(&std::fs::read_to_string("/proc/self/status").unwrap()));
    let mark = format!("600.{}", std::process::id());
    for backend in backends() {
        let dir = TestDir::with(&format!(
            "nodes: 1\nprotocol:\n  daemon: [sh, -c, '/usr/sbin/chroot /none id -u; exec sleep {mark}']\n  files: [/usr/sbin/chroot, id, sleep]\n  \
             pretend_root: true\n  probe: {{command: [sleep, '{mark}'], timeout: 1min}}\nduration: 2min"
        ));
        let running =
            BackgroundRun::start(dir.command(&format!("run t.yaml --backend {backend} --out out")));
        let mut found = Vec::new();
        wait_until("the daemon and its probe run", || {
            found = statuses(&format!("sleep\0{mark}"));
            found.len() == 2
        });
        drop(running);
        assert!(found.iter().all(|status| is_guarded(status)), "{found:#?}");
        assert_eq!(
            dir.read("out/logs/0.stderr"),
            "0\n",
            "it believes in its `chroot` and its user"
        );
    }
}

/// What `clock_user.c` printed, in milliseconds.
fn figures(dir: &TestDir, log: &str) -> BTreeMap<String, f64> {
    let figure = |line: &str| {
        line.split_once(' ')
            .map(|(name, nanos)| (name.to_owned(), nanos.parse::<f64>().unwrap() / 1e6))
    };
    dir.read(log).lines().filter_map(figure).collect()
}

/// Each clock runs at half speed, so a timeout that went by the host's would end at half its length.
#[test]
#[ignore = "long: run scripts/test-long"]
fn a_program_reads_waits_by_and_steers_its_own_clock_whether_it_is_static_or_not() {
    let _lock = lock_machine();
    let dir = TestDir::with(
        "nodes: 2\nf: 1\nduration: 6s\noffset_within: 5h\noffsets: {all: -5h}
protocol: {daemon: [./dynamic]}\noverrides: {1: {daemon: [./static]}}
faults: [{at: 0, clock: {nodes: all, rate: -50%}}]",
    );
    compile(&dir, "clock_user.c", "dynamic", &[]);
    compile(&dir, "clock_user.c", "static", &["-static"]);
    for backend in backends() {
        dir.run(&format!("run t.yaml --backend {backend} --out {backend}")).exits(0);
        for node in 0..2 {
            let figures = figures(&dir, &format!("{backend}/logs/{node}.stderr"));
            let all_within = |kind: &str, count: usize, range: std::ops::RangeInclusive<f64>| {
                let own: Vec<_> =
                    figures.iter().filter(|(name, _)| name.starts_with(kind)).collect();
                assert!(
                    own.len() == count && own.iter().all(|(_, ms)| range.contains(ms)),
                    "{kind}: {figures:#?}"
                );
            };
            // True time lags the host's by the time that the run took to set up.
            all_within("read:", 8, -5.0 * HOUR_MS - 60_000.0..=-5.0 * HOUR_MS + 1000.0);
            all_within("wait:", 13, 49.9..=HOUR_MS / 1000.0);
            all_within("stamp:", 4, -0.1..=500.0);
            all_within("step:clock_settime", 1, HOUR_MS - 500.0..=HOUR_MS + 500.0);
            all_within("step:adjtimex", 1, -HOUR_MS - 500.0..=-HOUR_MS + 500.0);
            all_within("gain", 1, 60.0..=140.0);
            // The testbed has seen the same, with no word from the program.
            let settings = dir.events(&format!("{backend}/logs/{node}.jsonl"), "logical_clock");
            let hours = |index: usize| {
                ((number(&settings[index]["value_ns"]) - 2e14) / 1e6 / HOUR_MS).round()
            };
            assert_eq!(
                json!([hours(0), hours(1), hours(2), settings[3]["rate"]]),
                json!([-5.0, -4.0, -5.0, 1.1])
            );
        }
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_program_whose_clock_cannot_be_private_never_runs() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    // It would print one byte of its own code, and exit.
    let source = ".globl _start; _start: mov $4, %eax; mov $1, %ebx; mov $_start, %ecx; mov $1, %edx; int $0x80; mov $1, %eax; int $0x80\n";
    dir.write("old.s", source);
    let mut command = Command::new("cc");
    command.args(["-m32", "-nostdlib", "-static", "old.s", "-o", "old"]).current_dir(dir.path(""));
    CommandOutput::from(command.output().unwrap()).exits(0);
    // Without support for 32 bits, the kernel refuses it itself.
    if Command::new(dir.path("old")).output().is_err() {
        return;
    }
    dir.write("first.yaml", "{nodes: 1, protocol: {daemon: [./old]}}");
    dir.write(
        "later.yaml",
        "{nodes: 1, protocol: {daemon: [sh, -c, 'sleep 1; ./old; sleep 99'], files: [old, sleep]}}",
    );
    for backend in backends() {
        for (name, status) in [("first", 2), ("later", 3)] {
            let output =
                dir.run(&format!("run {name}.yaml --backend {backend} --out {backend}-{name}"));
            output
                .exits(status)
                .says("cannot be made private, so it is not run: it is a 32-bit program");
            assert!(!dir.path(&format!("{backend}-{name}/logs/0.stderr")).exists());
        }
    }
}
