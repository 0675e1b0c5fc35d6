//! A run that was stored in one checkout, and repeats in another.

use crate::support::{Desk, Outcome, four_cores, repo};

/// A run made in `ci/project`, which is then gone, and downloaded beside the checkout `mine`.
fn downloaded(program: impl Fn(&Desk) -> String) -> Desk {
    let (desk, core) = (Desk::new(), repo("orchestrator/starters/node.py"));
    desk.write("ci/project/sync/core.py", std::fs::read(&core).unwrap());
    desk.write("ci/project/sync/t.yaml", four_cores().replace(&core, &program(&desk)));
    desk.run("run ci/project/sync/t.yaml --backend sim --out downloads/run").exits(0);
    std::fs::rename(desk.path("ci/project"), desk.path("mine")).unwrap();
    std::fs::remove_dir(desk.path("ci")).unwrap();
    desk
}

fn run_in(desk: &Desk, folder: &str, out: &str) -> Outcome {
    let mut command = desk.command("run --backend sim --out");
    command.args([desk.path(out), desk.path("downloads/run/topology.yaml")]);
    command.current_dir(desk.path(folder)).output().unwrap().into()
}

#[test]
fn a_stored_run_finds_its_program_from_anywhere_in_another_checkout() {
    let absolute = |desk: &Desk| desk.path("ci/project/sync/core.py").display().to_string();
    for desk in [downloaded(|_| "core.py".to_owned()), downloaded(absolute)] {
        desk.write("mine/docs/core.py", "raise SystemExit('not this one')");
        for (folder, out) in [("mine", "a"), ("mine/sync", "b"), ("mine/docs", "c")] {
            let found = format!("using {}", desk.path("mine/sync").display());
            run_in(&desk, folder, out).exits(0).says(&found);
            assert_eq!(
                desk.read(&format!("{out}/logs/0.jsonl")),
                desk.read("downloads/run/logs/0.jsonl")
            );
        }
    }
}

#[test]
fn outside_any_checkout_it_names_the_cure_and_can_still_be_checked() {
    let desk = downloaded(|_| "core.py".to_owned());
    run_in(&desk, "downloads", "a").exits(2).says("from within a checkout that has its program");
    desk.run("check downloads/run").exits(0);
}

#[test]
fn a_wrong_workdir_in_a_topology_of_the_users_own_is_not_looked_for() {
    let desk = Desk::with("{nodes: 4, protocol: {core: [python3, core.py], workdir: typo}}");
    desk.write("core.py", "");
    desk.run("run t.yaml --backend sim").exits(2).says("typo, is not there");
}
