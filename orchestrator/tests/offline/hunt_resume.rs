//! Hunts that go on from the archives of earlier ones, and the page that shows a search.

use serde_json::{Value, json};

use crate::hunt_branching::{counter, lock, stabilization_ms};
use crate::support::{CommandOutput, TestDir, items, number, repo, wait_until};

fn hunt(dir: &TestDir, arguments: &str) -> CommandOutput {
    let mut command = dir.command(&format!("hunt --time 10min --format json {arguments}"));
    command.env("RAYON_NUM_THREADS", "1").output().unwrap().into()
}

fn margins(findings: &Value) -> Vec<f64> {
    let series = items(&findings["timeline"]["margins"]).iter();
    series.map(|series| number(items(&series["values"]).last().unwrap())).collect()
}

#[test]
fn short_hunts_that_build_on_each_other_get_as_far_as_a_long_one() {
    let dir = counter(8, "part");
    let first = hunt(&dir, "t.yaml --seed 1 --runs 110 --out 0").json();
    assert!(stabilization_ms(&first) < 800.0 && first.get("resumed").is_none());
    let mut states = number(&first["distinct_states"]);
    let reaches_the_worst_case = |night: usize| {
        let findings =
            hunt(&dir, &format!("--resume {} --seed 1 --runs 200 --out {night}", night - 1))
                .exits(0)
                .json();
        let resumed = &findings["resumed"];
        assert_eq!(
            (&resumed["hunts"], &resumed["protocol_has_changed"]),
            (&json!(night), &json!(false))
        );
        assert!(night > 1 || number(&resumed["open_states"]) > 0.0);
        assert!(
            number(&findings["distinct_states"])
                > std::mem::replace(&mut states, number(&findings["distinct_states"]))
        );
        stabilization_ms(&findings) == 800.0
    };
    assert!((1..=6).any(reaches_the_worst_case));
}

#[test]
fn after_a_change_it_starts_from_the_stored_attacks() {
    let dir = lock("digits", "adversaries: {3: silent}");
    hunt(&dir, "t.yaml --seed 1 --runs 6000 --out broken").exits(1);
    dir.write("mended.yaml", dir.read("t.yaml").replace("digits", "sound"));
    let mended =
        hunt(&dir, "mended.yaml --resume broken --seed 2 --runs 100 --out mended").exits(0).json();
    assert_eq!(
        (&mended["resumed"]["protocol_has_changed"], &mended["resumed"]["open_states"]),
        (&json!(true), &json!(0))
    );
    // The bug comes back, and the hunt in between has kept its attack.
    assert_eq!(
        hunt(&dir, "t.yaml --resume mended --seed 3 --runs 100 --out again").exits(1).json()["runs"],
        1
    );
    hunt(&dir, "t.yaml --seed 3 --runs 100 --out afresh").exits(0);
}

#[test]
fn an_edit_of_the_program_counts_as_a_change() {
    let dir = counter(8, "part");
    hunt(&dir, "t.yaml --seed 1 --runs 60 --out first");
    dir.write("table.txt", dir.read("table.txt") + "\n");
    hunt(&dir, "t.yaml --resume first --runs 5 --out second").says("only attacks were taken");
}

#[test]
fn attacks_of_a_wider_model_are_not_taken_over() {
    let dir = lock("digits", "adversaries: {3: silent}");
    hunt(&dir, "t.yaml --seed 1 --runs 6000 --out broken").exits(1);
    let narrower =
        hunt(&dir, "t.yaml --set model.faults=crash --resume broken --runs 100 --out crash")
            .exits(0);
    assert_eq!(narrower.says("another `model`").json()["resumed"]["attacks"], 0);
}

#[test]
fn a_merge_has_the_best_of_each_machine_and_counts_their_common_past_once() {
    let dir = TestDir::with(
        "{nodes: 4, protocol: {agreement: ideal, countdown: capped, spacing: recorded}}",
    );
    hunt(&dir, "t.yaml --seed 1 --runs 100 --out before");
    let shard = |seed| {
        hunt(
            &dir,
            &format!("t.yaml --resume before --seed {seed} --runs 700 --out all/{seed}/hunt"),
        )
        .exits(0)
        .json()
    };
    let [one, other] = [2, 3].map(shard).each_ref().map(margins);
    assert_ne!(one, other);
    for (out, folders) in [
        ("by-parent", "--resume all"),
        ("by-name", "--resume all/2/hunt --resume all/3 --resume before"),
    ] {
        let merged =
            hunt(&dir, &format!("{folders} --seed 4 --runs 270 --out {out}")).exits(0).json();
        assert_eq!(
            (&merged["resumed"]["hunts"], &merged["resumed"]["runs"]),
            (&json!(3), &json!(1500))
        );
        let best = one.iter().zip(&other).map(|(one, other)| one.min(*other));
        assert!(margins(&merged).into_iter().zip(best).all(|(merged, best)| merged <= best));
    }
}

#[test]
fn a_hunt_that_is_killed_leaves_an_archive_to_go_on_from() {
    let dir = TestDir::with("nodes: 4");
    let mut child = dir.command("hunt t.yaml --time 10min --out killed").spawn().unwrap();
    let has_attacks = |text: String| {
        serde_json::from_str::<Value>(&text).unwrap()["contents"]["attacks"] != json!([])
    };
    wait_until("it has stored some attacks", || {
        std::fs::read_to_string(dir.path("killed/archive.json")).is_ok_and(has_attacks)
    });
    child.kill().and_then(|()| child.wait()).unwrap();
    let resumed = &hunt(&dir, "--resume killed --runs 100 --out next").exits(0).json()["resumed"];
    assert!(number(&resumed["attacks"]) > 0.0 && number(&resumed["runs"]) > 0.0);
}

#[test]
fn a_damaged_archive_is_named_and_nothing_is_run() {
    let dir = TestDir::with("nodes: 4");
    hunt(&dir, "t.yaml --seed 1 --runs 60 --out good").exits(0);
    let good = dir.read("good/archive.json");
    for (text, words) in [
        (good[..good.len() / 2].to_owned(), "bad/archive.json:1: the archive is damaged: EOF"),
        (String::new(), "the archive is damaged"),
        (good.replacen("\"runs\":60", "\"runs\":61", 1), "do not match its checksum"),
        (r#"{"format": 2, "other": []}"#.to_owned(), "format 2 is unknown"),
    ] {
        dir.write("bad/archive.json", text);
        hunt(&dir, "t.yaml --resume good --resume bad --out none")
            .exits(2)
            .says(words)
            .says("cure: ");
    }
    hunt(&dir, "t.yaml --resume absent --out none").exits(2).says("does not exist");
    dir.write("empty/notes.txt", "");
    hunt(&dir, "t.yaml --resume empty --out none").exits(2).says("holds no archive.json");
    hunt(&dir, "t.yaml --resume good --out good").exits(2).says("never overwrites");
    assert!(!dir.path("none").exists() && dir.read("good/archive.json") == good);
}

/// tests/stored holds what each released format wrote. Never change it: add to it.
#[test]
fn stored_archives_still_open_whole() {
    for (name, status) in [("oracle", 0), ("core", 1)] {
        let stored = repo(&format!("orchestrator/tests/stored/format-1-archives/{name}"));
        let then: Value = serde_json::from_str(
            &std::fs::read_to_string(format!("{stored}/archive.json")).unwrap(),
        )
        .unwrap();
        let count = |key: &str| items(&then["contents"][key]).len();
        let findings = hunt(&TestDir::new(), &format!("--resume '{stored}' --runs 100 --out next"))
            .exits(status)
            .json();
        assert!(
            number(&findings["resumed"]["attacks"]) as usize
                >= count("attacks") + count("counterexamples")
        );
        assert!(count("attacks") > 10, "{name}");
    }
}

#[test]
fn the_page_plots_the_search_and_keeps_a_users_text_as_text() {
    let dir = lock("sound", "name: <i>x</i>\nadversaries: {3: silent}");
    let findings = hunt(&dir, "t.yaml --seed 1 --runs 500 --out out").exits(0).json();
    let page = dir.read("out/hunt.html");
    let states = format!("distinct states<span>ends at {}<", findings["distinct_states"]);
    for text in [
        &states,
        "reached</td><td>&lt;b&gt;past",
        "never reached</td><td>past the last stage",
        "Not tried",
        "set `drift`",
    ] {
        assert!(page.contains(text), "{text}");
    }
    assert!(!page.contains("<i>") && !page.contains("<b>"));

    let dir = TestDir::with("nodes: 4");
    let findings = hunt(&dir, "t.yaml --seed 1 --runs 300 --out out").exits(0).json();
    assert_eq!(
        dir.read("out/hunt.html").matches("margin of").count(),
        2 * items(&findings["closest"]).len()
    );
}
