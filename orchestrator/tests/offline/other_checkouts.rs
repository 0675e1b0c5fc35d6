//! A run that was stored in one checkout, and repeats in another.

use crate::support::{CommandOutput, TestDir, four_cores, repo};

/// A run made in `ci/project`, which is then gone, and downloaded beside the checkout `mine`.
fn downloaded(program: impl Fn(&TestDir) -> String) -> TestDir {
    let dir = TestDir::new();
    let core = repo("orchestrator/starters/node.py");
    dir.write("ci/project/sync/core.py", std::fs::read(&core).unwrap());
    dir.write("ci/project/sync/t.yaml", four_cores().replace(&core, &program(&dir)));
    dir.run("run ci/project/sync/t.yaml --backend sim --out downloads/run").exits(0);
    std::fs::rename(dir.path("ci/project"), dir.path("mine")).unwrap();
    std::fs::remove_dir(dir.path("ci")).unwrap();
    dir
}

fn run_in(dir: &TestDir, folder: &str, out: &str) -> CommandOutput {
    let mut command = dir.command("run --backend sim --out");
    command.args([dir.path(out), dir.path("downloads/run/topology.yaml")]);
    command.current_dir(dir.path(folder)).output().unwrap().into()
}

#[test]
fn a_stored_run_finds_its_program_from_anywhere_in_another_checkout() {
    let absolute = |dir: &TestDir| dir.path("ci/project/sync/core.py").display().to_string();
    for dir in [downloaded(|_| "core.py".to_owned()), downloaded(absolute)] {
        dir.write("mine/docs/core.py", "raise SystemExit('not this one')");
        for (folder, out) in [("mine", "a"), ("mine/sync", "b"), ("mine/docs", "c")] {
            let found = format!("using {}", dir.path("mine/sync").display());
            run_in(&dir, folder, out).exits(0).says(&found);
            assert_eq!(
                dir.read(&format!("{out}/logs/0.jsonl")),
                dir.read("downloads/run/logs/0.jsonl")
            );
        }
    }
}

#[test]
fn outside_any_checkout_it_names_the_cure_and_can_still_be_checked() {
    let dir = downloaded(|_| "core.py".to_owned());
    run_in(&dir, "downloads", "a").exits(2).says("from within a checkout that has its program");
    dir.run("check downloads/run").exits(0);
}

#[test]
fn a_wrong_workdir_in_a_topology_of_the_users_own_is_not_looked_for() {
    let dir = TestDir::with("{nodes: 4, protocol: {core: [python3, core.py], workdir: typo}}");
    dir.write("core.py", "");
    dir.run("run t.yaml --backend sim").exits(2).says("typo, is not there");
}
