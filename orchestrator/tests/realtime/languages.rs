//! Programs that need more than their own file. What starts as a process starts in Docker.

use std::process::Command;

use crate::harness::{have, have_docker, lock_machine};
use crate::support::{CommandOutput, TestDir, four_cores, repo};

fn shell(dir: &TestDir, script: &str) {
    let output = Command::new("sh").args(["-ec", script]).current_dir(dir.path("")).output();
    CommandOutput::from(output.unwrap()).exits(0);
}

/// A core that pulses by its own timer, which is enough for a run of one node.
const JAVA_CORE: &str = r#"
public class Core {
    public static void main(String[] arguments) {
        long due = 0;
        for (var lines = new java.util.Scanner(System.in); lines.hasNextLine();) {
            String line = lines.nextLine();
            long now = Long.parseLong(line.replaceAll(".*\"now_ns\": ?([0-9]+).*", "$1"));
            boolean pulses = due != 0 && now >= due;
            if (pulses || line.contains("\"init\"")) due = now + Period.NANOS();
            System.out.println("{\"wake_ns\":" + due + (pulses ? ",\"pulse\":true}" : "}"));
        }
    }
}"#;

const JAVASCRIPT_CORE: &str = r#"
const period = require("period");
let due = 0;
require("readline").createInterface({input: process.stdin}).on("line", (line) => {
    const {op, now_ns} = JSON.parse(line), pulses = due > 0 && now_ns >= due;
    if (pulses || op === "init") due = now_ns + period;
    console.log(JSON.stringify(pulses ? {wake_ns: due, pulse: true} : {wake_ns: due}));
});"#;

fn one_node_topology(core: &str) -> String {
    let spec = "{skew: 2d, cycle_min: 10d, cycle_max: 18d, converge_within: 2 cycles}";
    format!(
        "nodes: 1\nd: 38ms\ncycle: 500ms\nduration: 5.5 cycles\nspec: {spec}\nprotocol: {{core: {core}}}"
    )
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_module_beside_the_script_a_virtualenv_a_jar_and_a_node_package_work_unaided() {
    let _lock = lock_machine();
    if !(have_docker() && have("python3 -m venv -h && javac -version && node -v")) {
        return;
    }
    let dir = TestDir::new();
    let core = repo("orchestrator/starters/node.py");
    dir.write(
        "main.py",
        "import runpy, installed, parts.inner\nrunpy.run_module('beside', run_name='__main__')",
    );
    dir.write("beside.py", std::fs::read(&core).unwrap());
    dir.write("parts/inner.py", "import decimal");
    shell(
        &dir,
        "python3 -m venv --without-pip .venv; echo 'import ssl' >$(echo .venv/lib/*/site-packages)/installed.py",
    );
    let in_venv = four_cores().replace(&core, "main.py").replace("python3", ".venv/bin/python");
    dir.write(
        "all/python.yaml",
        format!("{}duration: 4.5 cycles", in_venv.replace("]}", "], workdir: ..}")),
    );

    dir.write("all/Core.java", JAVA_CORE);
    dir.write("all/Period.java", "class Period { static long NANOS() { return 500000000L; } }");
    dir.write("all/manifest", "Main-Class: Core\nClass-Path: lib/period.jar\n");
    shell(
        &dir,
        "cd all; javac *.java; mkdir lib; jar cf lib/period.jar Period.class; jar cfm core.jar manifest Core.class; rm *.class",
    );
    dir.write("all/java.yaml", one_node_topology("[java, -jar, core.jar]"));

    dir.write("all/core.js", JAVASCRIPT_CORE);
    dir.write("node_modules/period/index.js", "module.exports = 5e8;");
    dir.write("all/node.yaml", one_node_topology("[node, core.js]"));
    dir.run("run all --backend docker --jobs 1 --out out").exits(0);
    assert!(
        ["python", "java", "node"]
            .iter()
            .all(|language| dir.json(&format!("out/{language}/report.json"))["verdict"] == "pass")
    );
}

/// Runs one core in Docker for an instant, which shows that it starts and answers.
#[track_caller]
fn assert_starts(dir: &TestDir, core: &str) {
    dir.write("t.yaml", one_node_topology(core).replace("5.5 cycles", "0.2 cycles"));
    let output = dir.run("run t.yaml --backend docker --shaper relay").exits(3);
    output.says("the nodes have started").says("raise `duration`");
}

/// `JAVA_CORE` with more to do at its start and at each pulse.
fn java_core(at_the_start: &str, at_a_pulse: &str) -> String {
    JAVA_CORE
        .replace("arguments) {", &format!("arguments) throws Exception {{ {at_the_start}"))
        .replace("if (pulses ||", &format!("if (pulses) {{ {at_a_pulse} }} if (pulses ||"))
        .replace("Period.", "time.Period.")
}

fn compile_period(dir: &TestDir) {
    let period =
        "package time; public class Period { public static long NANOS() { return 500000000L; } }";
    dir.write("time/Period.java", period);
    shell(dir, "javac time/Period.java; rm time/Period.java");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn a_workspace_a_java_source_and_a_library_by_its_path_start_in_docker() {
    let _lock = lock_machine();
    if !(have_docker() && have("javac -version && node -v && cc --version")) {
        return;
    }
    let dir = TestDir::new();
    dir.write("package.json", r#"{"main": "dist/main"}"#);
    dir.write("dist/main.js", format!("require('os').userInfo();{JAVASCRIPT_CORE}"));
    dir.write("packages/period/index.js", "module.exports = 5e8;");
    shell(&dir, "mkdir node_modules; ln -s ../packages/period node_modules");
    assert_starts(&dir, "[node, .]");

    compile_period(&dir);
    dir.write("Core.java", java_core(r#"java.io.File.createTempFile("core", null);"#, ""));
    assert_starts(&dir, "[java, --source, '17', Core.java]");

    // A core shares its image with our own libraries, so this one is a whole node.
    dir.write("lib/quit.c", "#include <pthread.h>\nvoid *quit(void *any) { pthread_exit(any); }");
    dir.write("node.c", THREADED_NODE);
    shell(
        &dir,
        "cc -shared -fPIC -o lib/quit.so lib/quit.c; cc -pthread -o node node.c lib/quit.so",
    );
    dir.write("t.yaml", "{nodes: 1, protocol: {command: [./node]}}");
    dir.run("run t.yaml --backend docker --shaper relay").exits(2).says("exited with status 42");
}

/// `pthread_exit`, which Python's threads call too, loads `libgcc_s`.
const THREADED_NODE: &str = "#include <pthread.h>
void *quit(void *);
int main(void) {
    pthread_t thread;
    pthread_create(&thread, 0, quit, 0);
    pthread_join(thread, 0);
    return 42;
}";

#[test]
#[ignore = "long: run scripts/test-long"]
fn what_java_or_node_js_misses_late_is_no_failure_but_a_crash_is() {
    let _lock = lock_machine();
    if !(have_docker() && have("javac -version && node -v")) {
        return;
    }
    let dir = TestDir::new();
    dir.write("data/table.txt", "");
    let run = |core: &str| {
        dir.write("t.yaml", one_node_topology(core));
        dir.run("run t.yaml --backend docker --shaper relay")
    };
    let cure = "its container lacks `data/table.txt`; add that to `files`";

    compile_period(&dir);
    let read = r#"java.nio.file.Files.readString(java.nio.file.Path.of("data/table.txt"));"#;
    dir.write("Core.java", java_core("", read));
    shell(&dir, "javac Core.java");
    run("[java, Core]").exits(3).says(cure);

    // `trouble` runs at each pulse, and only in a container, since the learning run must end well.
    let with_trouble = r#"
const read = () => require("fs").readFileSync("data/table.txt");
const tries = () => { try { return read(); } catch (error) { console.error(error); } };
const trouble = () => process.env.TMPDIR !== "/dev/shm" || eval(process.argv[2]);"#;
    let core = JAVASCRIPT_CORE
        .replace(r#"require("period")"#, "5e8")
        .replace("stringify(pulses ?", "stringify(pulses && trouble() ?");
    dir.write("core.js", format!("{with_trouble}{core}"));
    run("[node, core.js, 'read()']").exits(3).says(cure);
    run("[node, core.js, 'tries()']").exits(3).says("printed an error and ran on").says(cure);
    run("[node, core.js, 'tries() || true']").exits(0);
    run("[node, core.js, 'null.field']").exits(1).says("its core exits with status 1");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn each_failure_to_start_names_its_cure_and_a_file_left_out_is_no_bug_of_the_node() {
    let _lock = lock_machine();
    if !(have_docker() && have("python3 -V")) {
        return;
    }
    let dir = TestDir::new();
    dir.write("data/table.txt", "");
    let start = "import json, time\nprint(json.dumps({'event': 'start', 't_ns': time.monotonic_ns()}), flush=True)";
    for (script, backend, code, cure) in [
        (
            "open('data/table.txt')".to_owned(),
            "docker",
            2,
            "cure: its container lacks `data/table.txt`; add that to `files`",
        ),
        (
            format!("{start}\ntime.sleep(1)\nopen('data/table.txt')"),
            "docker",
            3,
            "add that to `files`",
        ),
        (
            format!("{start}\ntime.sleep(1)\nopen('data/typo.txt')"),
            "docker",
            1,
            "exited with status 1",
        ),
        ("open('log', 'w')".to_owned(), "docker", 2, "can write only to $TMPDIR"),
        (
            format!(
                "{start}\nimport tempfile\ntime.sleep(1)\ntempfile.TemporaryFile().write(bytes(65 << 20))"
            ),
            "docker",
            3,
            "it filled the 64 MiB of its container's $TMPDIR",
        ),
        ("import absent".to_owned(), "process", 2, "cure: start the program by hand"),
    ] {
        dir.write("node.py", script);
        dir.write("t.yaml", "{nodes: 1, protocol: {command: [python3, node.py]}}");
        dir.run(&format!("run t.yaml --backend {backend} --shaper relay")).exits(code).says(cure);
    }
}
