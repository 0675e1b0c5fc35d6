//! Topologies as people write and save them.

use crate::support::TestDir;

const CLEAN: &str = "\
name: t
nodes: 4
d: 20ms
seed: 3
network:
  delay: 6ms
  links:
    - {from: 0, to: [1, 2], delay: 10ms}
adversaries:
  3: late-decider
corrupt: {nodes: all, mode: bits}
";

fn report(topology: impl AsRef<[u8]>) -> String {
    let dir = TestDir::new();
    dir.write("t.yaml", topology);
    dir.run("run t.yaml --backend sim --format json").exits(0).stdout
}

#[test]
fn untidy_files_give_the_same_report_as_the_clean_one() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let marked = format!("\u{feff}{}", CLEAN.replace('\n', "\r\n"));
    let anchored = "x-far: &far {from: 0, delay: 1ms}\nX-Note: [anything]\n".to_owned()
        + &CLEAN.replace(
            "{from: 0, to: [1, 2], delay: 10ms}",
            "{<<: *far, to: 1-2, delay: 0.5d, x-why: slow}",
        );
    let expected = report(CLEAN);
    for variant in [
        marked.clone().into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN
            .replace("20ms", "0.02s")
            .replace("6ms", "6000 µs")
            .replace("10ms", "10 MS")
            .into_bytes(),
        CLEAN
            .to_uppercase()
            .replace("NAME: T", "Name: t")
            .replace("LATE-DECIDER", "Late_Decider")
            .into_bytes(),
        CLEAN
            .replace("  3:", "  \"3\":")
            .replace("[1, 2]", "['1', \"2\"]")
            .replace("nodes: 4", "nodes: '4'")
            .into_bytes(),
        format!("---\n{}...\n", CLEAN.replace("{nodes: all, mode: bits}", "bits")).into_bytes(),
        anchored.into_bytes(),
    ] {
        assert_eq!(report(&variant), expected, "{}", String::from_utf8_lossy(&variant));
    }
    assert_ne!(
        report(CLEAN.replace("10ms", "11ms")),
        expected,
        "the report does depend on the topology"
    );
}

#[test]
fn a_bad_topology_is_refused_with_file_line_and_cure() {
    for (rest, line, what, cure) in [
        ("adversarys: {}", 2, "unknown key `adversarys`", "did you mean `adversaries`?"),
        (
            "network:\n  delay: 1ms\n  jiter: 1ms",
            4,
            "unknown key `jiter`",
            "did you mean `jitter`?",
        ),
        ("d: 20", 2, "has no unit", "`20ms`"),
        ("d: 5m", 2, "minutes or milliseconds", "`min` or `ms`"),
        ("d: 1,5ms", 2, "comma", "use a point"),
        ("\nf: 2", 3, "n > 3f", "at least 7 nodes"),
        ("d: 10ms\ncycle: 489ms", 3, "too short", "`cycle: 490ms`"),
        ("adversaries:\n  2: silent\n  4: silent", 4, "no node 4", "0 to 3"),
        ("adversaries:\n  3: equivocat", 3, "unknown name", "did you mean `equivocate`?"),
        ("adversaries:\n  2-3: silent\n  3: crash", 4, "listed twice", "keep one"),
        ("adversaries:\n  3: {name: silent, rate: 3}", 3, "option of flood", "name: flood"),
        (
            "adversaries:\n  3:\n    name: script\n    rules:\n      - {on: propose, send: go}\n      - {on: propos, send: go}",
            7,
            "kind of message",
            "`propose`",
        ),
        (
            "network:\n  links:\n    - {from: 0}\n    - from: 1\n      to: [2, 9]",
            6,
            "no node 9",
            "0 to 3",
        ),
        ("network: {loss: 0.05}", 2, "no unit", "`%`"),
        ("network: {delay: 1ms, jitter: 2ms}", 2, "before they are sent", "raise `delay`"),
        ("x-a: &a\n  delai: 1ms\nnetwork: {<<: *a}", 3, "unknown key `delai`", "`delay`"),
        ("d: 1ms\nD: 2ms", 3, "duplicate key `D`, first given on line 2", "keep one"),
        ("faults:\n  - {at: 1s, kill: 1, pause: 2}", 3, "exactly one", "its own entry"),
        ("faults:\n  - {at: 1s, partition: [0, 1]}", 3, "a list in brackets", "[[0, 1], [2, 3]]"),
        ("duration: 1s\nfaults:\n  - {at: 2s, kill: 1}", 4, "never happen", "raise `duration`"),
        ("seed: 010", 2, "octal", "leading zero"),
        ("format: 2", 2, "format 2 is unknown", "upgrade"),
        ("---\nnodes: 5", 3, "second YAML document", "one topology"),
        ("network:\n\tdelay: 1ms", 3, "not valid YAML", "tabs"),
        ("duration: 99999999999 min", 2, "limit", "shorten"),
    ] {
        let dir = TestDir::with(&format!("nodes: 4\n{rest}\n"));
        let refusal = dir
            .run("run t.yaml --backend sim")
            .exits(2)
            .says(&format!("t.yaml:{line}: "))
            .says(what);
        assert!(
            refusal.stderr.split_once("cure: ").is_some_and(|(_, text)| text.contains(cure)),
            "{}",
            refusal.stderr
        );
        assert!(refusal.stdout.is_empty() && !dir.path("runs").exists());
    }
}

#[test]
fn limits_refuse_at_once() {
    let doubling: String =
        (1..60).map(|level| format!("x-{level}: &a{level} [*a{0}, *a{0}]\n", level - 1)).collect();
    for (topology, what) in [
        (String::new().into_bytes(), "`nodes` is missing"),
        (b"nodes: 129".to_vec(), "1 to 128"),
        (b"nodes: 4\nduration: 10000001 cycles".to_vec(), "outside the limits"),
        (format!("nodes: 4\n#{}", " ".repeat(1 << 20)).into_bytes(), "larger than 1 MiB"),
        (
            format!("nodes: 4\nx-deep: {}{}", "[".repeat(40), "]".repeat(40)).into_bytes(),
            "more than 32 deep",
        ),
        (format!("nodes: 4\nx-deep: {}", "[".repeat(500_000)).into_bytes(), "t.yaml:2"),
        (format!("nodes: 4\nx-0: &a0 x\n{doubling}").into_bytes(), "aliases expand"),
        (b"nodes: 4\nd: 900 \xb5s".to_vec(), "t.yaml:2: this line is neither UTF-8 nor UTF-16"),
    ] {
        let dir = TestDir::new();
        dir.write("t.yaml", topology);
        dir.run("run t.yaml --backend sim").exits(2).says(what).says("cure: ");
    }
}

#[test]
fn a_hostile_name_stays_text_everywhere() {
    let dir = TestDir::with(
        "nodes: 4\nname: \"../<script>a</script> ]]> & `x` $(y) | \\e[2J\\nz\"\nadversaries: {2-3: silent}",
    );
    std::fs::rename(dir.path("t.yaml"), dir.path("it's $HOME.yaml")).unwrap();
    let output = dir.run("run . --backend sim --out out").exits(1);
    assert!(!output.stdout.contains('\x1b') && !output.stderr.contains('\x1b'));
    let surprise = &dir.json("out/summary.json")["topologies"][0]["unexpected"][0];
    let folder = surprise["folder"].as_str().unwrap();
    assert!(folder.chars().all(|c| c.is_ascii_alphanumeric() || c == '-'), "{folder}");
    for file in [
        "summary.html",
        "summary.md",
        "junit.xml",
        &format!("{folder}/report.html"),
        &format!("{folder}/junit.xml"),
    ] {
        let text = dir.read(&format!("out/{file}"));
        assert!(
            !text.contains("<script>") && !text.contains('\x1b') && text.contains("script"),
            "{file}"
        );
    }
    let repeat = surprise["repeat"].as_str().unwrap().strip_prefix("orchestrator ").unwrap();
    assert_eq!(
        dir.run(&format!("{repeat} --format json")).exits(1).json(),
        dir.json(&format!("out/{folder}/report.json"))
    );
    dir.run(&format!("check out/{folder}")).exits(1).says("\\u{1b}[2J\\nz");
}

#[test]
fn the_stored_topology_is_enough_to_run_again() {
    for (_, path) in crate::support::shipped_topologies() {
        let dir = TestDir::new();
        dir.run(&format!("run '{}' --backend sim --seed 2 --out first", path.display()));
        dir.run("run first/topology.yaml --backend sim --out second");
        for file in ["topology.yaml", "report.json", "logs/0.jsonl"] {
            assert_eq!(
                dir.read(&format!("first/{file}")),
                dir.read(&format!("second/{file}")),
                "{}",
                path.display()
            );
        }
    }
}

#[test]
fn windows_1252_may_have_accents_in_comments_only() {
    let dir = TestDir::new();
    dir.write("t.yaml", b"# caf\xe9 \x85\r\nnodes: 4 # 20\xb5s\r\nname: 'a # b'\r\n");
    dir.run("run t.yaml --backend sim").exits(0).says("a # b");
    for value in [&b"name: caf\xe9"[..], b"name: 'a # \xe9'", b"d: 20\xb5s"] {
        dir.write("t.yaml", [b"# caf\xe9\nnodes: 4\n", value].concat());
        dir.run("run t.yaml --backend sim")
            .exits(2)
            .says("t.yaml:3: ")
            .says("save the file as UTF-8");
    }
}

#[test]
fn a_stored_topology_escapes_what_other_readers_of_yaml_would_act_on() {
    let escaped = r#""a\u0085b\u2028c\u007fd\ufffee""#;
    let dir = TestDir::new();
    dir.write("t.yaml", format!("nodes: 4\nname: {escaped}\n"));
    dir.run("run t.yaml --backend sim --out first").exits(0);
    assert!(dir.read("first/topology.yaml").contains(escaped));
    dir.run("run first/topology.yaml --backend sim --out second").exits(0);
    assert_eq!(dir.read("first/report.json"), dir.read("second/report.json"));
}
