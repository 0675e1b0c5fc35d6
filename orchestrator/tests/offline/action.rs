//! The GitHub Action's script, with a stand-in for `gh` that serves a tarball from a folder.

use std::process::Command;

use crate::support::{BINARY, CommandOutput, TestDir, four_cores, repo};

fn with_a_release() -> TestDir {
    let dir = TestDir::new();
    dir.write(
        "pulsebed/orchestrator",
        format!("#!/bin/sh\nenv >environment\nexec '{BINARY}' \"$@\""),
    );
    dir.write("bin/gh", "#!/bin/sh\nfor last; do :; done\ncp release/* \"$last\"");
    dir.write("my scenarios/sound.yaml", four_cores());
    let pack = "chmod +x bin/gh pulsebed/*; mkdir release; tar -czf release/p.tar.gz pulsebed
                cd release; sha256sum p.tar.gz >p.tar.gz.sha256";
    let packed = Command::new("sh").args(["-ec", pack]).current_dir(dir.path("")).output();
    CommandOutput::from(packed.unwrap()).exits(0);
    dir
}

fn run_action(dir: &TestDir, out: &str, seeds: &str) -> CommandOutput {
    let path = format!("{}:{}", dir.path("bin").display(), std::env::var("PATH").unwrap());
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
    command.current_dir(dir.path("")).env("PATH", path);
    command.envs(inputs.map(|(name, value)| (format!("PULSEBED_{name}"), value)));
    command
        .env("GITHUB_OUTPUT", format!("{out}.output"))
        .env("GITHUB_STEP_SUMMARY", format!("{out}.md"));
    command.output().unwrap().into()
}

#[test]
fn it_passes_on_the_verdict_and_a_summary_but_not_its_token() {
    let dir = with_a_release();
    run_action(&dir, "good", "").exits(0);
    assert!(
        dir.read("good.md").contains("sound")
            && !dir.read("environment").contains("a-secret-token")
    );

    dir.write("my scenarios/broken.yaml", format!("{}adversaries: {{2-3: silent}}", four_cores()));
    run_action(&dir, "bad", "0..2").exits(1);
    assert_eq!(dir.read("bad.output"), "status=1\n");
    assert_eq!(dir.read("bad.md"), dir.read("bad/summary.md"));
}

#[test]
fn it_runs_no_tarball_that_fails_its_checksum() {
    let dir = with_a_release();
    dir.write("release/p.tar.gz.sha256", format!("{}  p.tar.gz\n", "0".repeat(64)));
    run_action(&dir, "out", "").exits(1).says("did NOT match");
    assert!(!dir.path("environment").exists());
}
