//! Daemons that do not start, end, or say nothing, and runs that are cut short.

use nix::sys::signal::Signal;

use super::backends;
use super::clocks::statuses;
use crate::harness::{
    BackgroundRun, docker, have_docker, import_image, leftovers, lock_machine, signal,
};
use crate::support::{CommandOutput, TestDir, wait_until};

/// A topology of one daemon, which is a shell script.
fn script(text: &str, keys: &str) -> String {
    format!(
        "nodes: 1\nduration: 1500ms\nprotocol:\n  daemon: [sh, -c, '{text}']\n  files: [sleep]\n{keys}"
    )
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn each_way_of_going_wrong_is_named_with_the_daemons_own_words() {
    let _lock = lock_machine();
    let Some(backend) = backends().first().copied() else { return };
    let commits =
        "  events: [{match: 'led (?P<term>.+)', commit: {key: '{{ term }}', value: 1}}]\n";
    let waits = "echo my words; sleep 99";
    let progress = "spec: {commits: {every: 500ms}, converge_within: 0}";
    for (topology, status, cause) in [
        (
            script("echo my words >&2; exit 4", "  ready: {log: up}"),
            2,
            "exited with status 4 before it was ready",
        ),
        (script("sleep 0.7; echo my words; kill -9 $$", ""), 1, "was ended by signal 9 unasked"),
        (
            script(waits, "  ready: {tcp: 80, within: 1s}"),
            2,
            "not ready within 1s: it did not listen at TCP port 80",
        ),
        (script(waits, commits), 2, "t.yaml:6: no line of any daemon matched an entry of `events`"),
        (
            script(
                waits,
                &format!(
                    "{commits}{progress}\nfaults: [{{at: 1s, clock: {{nodes: 0, jump: 1s}}}}]"
                ),
            ),
            1,
            "no line of any daemon matched",
        ),
        (
            script(waits, "  events: [{match: led, role: chief}]\nfaults: [{at: 1s, kill: chief}]"),
            3,
            "no line has given any node the role `chief`",
        ),
        (
            script(
                "test -e {{ dir }}/a && echo my words && exit 4; : >{{ dir }}/a; sleep 99",
                "faults: [{at: 500ms, byzantine: {0: falseticker}}]",
            ),
            3,
            "the adversary [0] exited with status 4",
        ),
        (
            script(waits, "  events: [{match: led, log: 1}]"),
            0,
            "the entry `led` of `events`: it matched no line",
        ),
        (
            script(
                "sleep 0.7; echo my words; sleep 99",
                "  events: [{match: '(?P<all>.+)', always: {a: '{{ all }}'}}]",
            ),
            3,
            "entry 1 of `events` fails on the line",
        ),
    ] {
        let dir = TestDir::with(&topology);
        dir.run(&format!("run t.yaml --backend {backend} --out out"))
            .exits(status)
            .says(cause)
            .says("my words");
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_daemon_may_go_into_the_background_and_its_text_stays_text() {
    let _lock = lock_machine();
    let Some(backend) = backends().first().copied() else { return };
    let events = r"  events: [{match: 'led (?P<who>.+)', commit: {key: 1, value: '{{ who }}'}}]
  write:
    start.sh: |
      #!/bin/sh
      sleep 0.5; printf 'led <script>\033[2J]]>\377{% raw %}{{ id }}{% endraw %}\nled another\n'; sleep 99
";
    let dir = TestDir::with(&script("{{ dir }}/start.sh &", events));
    let output = dir
        .run(&format!("run t.yaml --backend {backend} --out out"))
        .exits(1)
        .says("Violation of safety");
    let account = dir.run("explain out").exits(0).says("<script>").says("{{ id }}");
    for text in
        [output.stdout, account.stdout, dir.read("out/report.html"), dir.read("out/junit.xml")]
    {
        assert!(!text.contains('\x1b'), "{text}");
    }
    for file in ["out/report.html", "out/junit.xml"] {
        assert!(!dir.read(file).contains(r"<script>\"), "{file}");
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn nothing_is_left_after_ctrl_c_or_kill_9_even_while_a_daemon_is_frozen() {
    let _lock = lock_machine();
    let mark = format!("700.{}", std::process::id());
    let sleepers = || statuses(&format!("sleep\0{mark}")).len();
    let dir = TestDir::with(&format!(
        "nodes: 2\nf: 1\nduration: 2min\nfaults: [{{at: 500ms, pause: 0}}]\n\
         protocol: {{daemon: [sh, -c, 'trap \"\" TERM; sleep {mark} & sleep {mark}'], files: [sleep]}}"
    ));
    std::fs::create_dir(dir.path("tmp")).unwrap();
    for backend in backends() {
        let volumes = || (backend == "docker").then(|| docker("volume ls -q"));
        let volumes_before = volumes();
        for sent in [Signal::SIGINT, Signal::SIGKILL] {
            let mut command =
                dir.command(&format!("run t.yaml --backend {backend} --out {backend}-{sent}"));
            command.env("TMPDIR", dir.path("tmp"));
            let running = BackgroundRun::start(command);
            let label =
                (backend == "docker").then(|| format!("pulsebed.run={}", running.run_id("")));
            wait_until("node 0 is frozen", || {
                let frozen = statuses(&format!("sleep\0{mark}"))
                    .into_iter()
                    .filter(|status| status.contains("tracing stop"));
                sleepers() == 4 && frozen.count() == 2
            });
            signal(running.pid(), sent);
            running.finish();
            let is_clean = || {
                sleepers() == 0
                    && label.iter().all(|label| leftovers("", label) == 0)
                    && volumes() == volumes_before
            };
            assert!(sent == Signal::SIGKILL || is_clean());
            wait_until("all is gone", is_clean);
            assert_eq!(dir.path("tmp").read_dir().unwrap().count(), 0);
        }
    }
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_daemon_in_an_image_of_the_users_is_guarded_and_has_its_clock() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let dir = TestDir::new();
    std::fs::create_dir(dir.path("image")).unwrap();
    super::compile(&dir, "clock_user.c", "image/user", &["-static"]);
    let image = format!("pulsebed-test-daemon:{}", std::process::id());
    import_image(&dir.path("image"), &image, "-c 'USER root'");
    dir.write(
        "t.yaml",
        format!("{{nodes: 1, duration: 3s, offset_within: 5h, offsets: {{0: -5h}}, protocol: {{image: '{image}', daemon: [/user]}}}}"),
    );
    let output: CommandOutput = dir.run("run t.yaml --out out");
    docker(&format!("rmi {image}"));
    output.exits(0);
    // It steers only if it is not root, and its clock is hours behind the host's.
    assert!(dir.read("out/logs/0.stderr").contains("step:adjtimex"));
}
