//! The GitHub Action's script, with a stand-in for `gh` that serves a tarball from a folder.

use std::process::Command;

use crate::support::{BINARY, Desk, Outcome, four_cores, repo};

fn with_a_release() -> Desk {
    let desk = Desk::new();
    desk.write(
        "pulsebed/orchestrator",
        format!("#!/bin/sh\nenv >environment\nexec '{BINARY}' \"$@\""),
    );
    desk.write("bin/gh", "#!/bin/sh\nfor last; do :; done\ncp release/* \"$last\"");
    desk.write("my scenarios/sound.yaml", four_cores());
    let pack = "chmod +x bin/gh pulsebed/*; mkdir release; tar -czf release/p.tar.gz pulsebed
                cd release; sha256sum p.tar.gz >p.tar.gz.sha256";
    let packed = Command::new("sh").args(["-ec", pack]).current_dir(desk.path("")).output();
    Outcome::from(packed.unwrap()).exits(0);
    desk
}

fn act(desk: &Desk, out: &str, seeds: &str) -> Outcome {
    let path = format!("{}:{}", desk.path("bin").display(), std::env::var("PATH").unwrap());
    let inputs = [
        ("TOPOLOGIES", "my scenarios"),
        ("BACKEND", "sim"),
        ("SEEDS", seeds),
        ("OUT", out),
        ("REPOSITORY", "owner/pulsebed"),
        ("RELEASE", "v0.1.0"),
        ("TOKEN", "a-secret-token"),
    ];
    let mut command = Command::new(repo("scripts/action"));
    command.current_dir(desk.path("")).env("PATH", path);
    command.envs(inputs.map(|(name, value)| (format!("PULSEBED_{name}"), value)));
    command
        .env("GITHUB_OUTPUT", format!("{out}.output"))
        .env("GITHUB_STEP_SUMMARY", format!("{out}.md"));
    command.output().unwrap().into()
}

#[test]
fn it_passes_on_the_verdict_and_a_summary_but_not_its_token() {
    let desk = with_a_release();
    act(&desk, "good", "").exits(0);
    assert!(
        desk.read("good.md").contains("sound")
            && !desk.read("environment").contains("a-secret-token")
    );

    desk.write("my scenarios/broken.yaml", format!("{}adversaries: {{2-3: silent}}", four_cores()));
    act(&desk, "bad", "0..2").exits(1);
    assert_eq!(desk.read("bad.output"), "status=1\n");
    assert_eq!(desk.read("bad.md"), desk.read("bad/summary.md"));
}

#[test]
fn it_runs_no_tarball_that_fails_its_checksum() {
    let desk = with_a_release();
    desk.write("release/p.tar.gz.sha256", format!("{}  p.tar.gz\n", "0".repeat(64)));
    act(&desk, "out", "").exits(1).says("did NOT match");
    assert!(!desk.path("environment").exists());
}
