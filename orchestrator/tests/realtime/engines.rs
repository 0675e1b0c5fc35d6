//! Finding an engine, and engines that differ from ours. Most are stand-ins; scripts/test-engines has real ones.

use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixListener;
use std::process::Command;
use std::sync::{Arc, Mutex};

use nix::sys::signal::Signal;
use serde_json::json;

use crate::harness::{
    BackgroundRun, flawed_node, have_docker, leftovers, lock_machine, proxy_engine, signal,
};
use crate::support::{BINARY, CommandOutput, TestDir, items, number, python, repo};

const SHORT: &str = "{nodes: 1, d: 20ms, duration: 4.5 cycles, spec: {converge_within: 2 cycles}}";

fn run_with_engine(dir: &TestDir, socket: &str, arguments: &str) -> CommandOutput {
    let host = format!("unix://{}", dir.path(socket).display());
    dir.command(arguments).env("DOCKER_HOST", host).output().unwrap().into()
}

#[test]
fn the_engine_is_the_one_that_the_docker_command_takes() {
    if !have_docker() {
        return;
    }
    let dir = TestDir::with("nodes: 4");
    let with = |mut command: Command, variables: &[(&str, &str)]| {
        command.env_remove("DOCKER_HOST").env_remove("DOCKER_CONTEXT");
        command.env("DOCKER_CONFIG", dir.path("config")).envs(variables.iter().copied());
        CommandOutput::from(command.output().unwrap())
    };
    let docker = |arguments: &str, variables: &[(&str, &str)]| {
        let mut command = Command::new("docker");
        command.args(arguments.split(' '));
        with(command, variables).exits(0).stdout.trim().to_owned()
    };
    let socket = |name: &str| format!("unix://{}.sock", dir.path(name).display());
    for name in ["desktop", "colima"] {
        docker(&format!("context create {name} --docker host={}", socket(name)), &[]);
    }
    docker("context use desktop", &[]);
    let host = socket("plain");
    for (variables, expected) in [
        (&[][..], "desktop"),
        (&[("DOCKER_CONTEXT", "colima")], "colima"),
        (&[("DOCKER_CONTEXT", "")], "desktop"),
        (&[("DOCKER_HOST", host.as_str())], "plain"),
    ] {
        assert_eq!(
            docker("context inspect -f {{.Endpoints.docker.Host}}", variables),
            socket(expected)
        );
        let ours = with(dir.command("run t.yaml --backend docker"), variables);
        ours.exits(2).says(&format!("no Docker engine answers at {}", socket(expected)));
    }
    let unknown = with(dir.command("run t.yaml --backend docker"), &[("DOCKER_CONTEXT", "gone")]);
    unknown.exits(2).says("no Docker context `gone`").says("docker context ls");
}

/// An engine that lets no container with `trigger` among its options execute anything.
fn engine_that_refuses(dir: &TestDir, socket: &str, trigger: &'static str) {
    let rule = json!({"defaultAction": "SCMP_ACT_ALLOW", "syscalls": [{"names": ["execve"], "action": "SCMP_ACT_ERRNO"}]});
    let refusal = format!(r#""SecurityOpt":{},"#, json!([format!("seccomp={rule}")]));
    proxy_engine(&dir.path(socket), move |piece| {
        let text = String::from_utf8_lossy(piece).into_owned();
        let Some((head, body)) = text.split_once("\r\n\r\n") else { return };
        if head.starts_with("POST /v")
            && head.contains("/containers/create")
            && body.contains(trigger)
        {
            let changed = body.replace(r#""SecurityOpt""#, r#""Unused""#);
            let changed = changed.replace(r#""CapDrop""#, &format!(r#"{refusal}"CapDrop""#));
            let [old, new] = [body, &changed].map(|text| format!("length: {}", text.len()));
            *piece = format!("{}\r\n\r\n{changed}", head.replace(&old, &new)).into_bytes();
        }
    });
}

/// Docker from a snap refuses every exec under `no-new-privileges` (snapd bug 1908448).
#[test]
#[ignore = "long: run scripts/test-long"]
fn an_engine_that_refuses_no_new_privileges_is_used_without_and_doctor_names_each_cause() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let dir = TestDir::with(SHORT);
    engine_that_refuses(&dir, "snap", "no-new-privileges");
    dir.write("instant.yaml", "{nodes: 1, duration: 1ms}");
    let instant = run_with_engine(&dir, "snap", "run instant.yaml --shaper relay").exits(3);
    instant.says("containers go without it").says("the nodes have started");
    run_with_engine(&dir, "snap", "doctor")
        .says("but not under no-new-privileges")
        .says("two nodes in containers passed");

    engine_that_refuses(&dir, "broken", "CapDrop");
    let refused =
        run_with_engine(&dir, "broken", "run t.yaml").exits(2).says("starts no container");
    assert!(!refused.stderr.contains("netem"), "{}", refused.stderr);

    // Only the trial starts a node.
    engine_that_refuses(&dir, "picky", "pulsebed.node");
    let doctor = run_with_engine(&dir, "picky", "doctor").stdout;
    let trial = doctor.lines().find(|line| line.contains(" trial ")).unwrap();
    assert!(trial.starts_with("problem") && trial.contains("not permitted"), "{doctor}");
    assert_eq!(leftovers("", "pulsebed.run"), 0);
}

/// Rootless Podman refuses them where the `cpu` controller is not delegated.
#[test]
#[ignore = "long: run scripts/test-long"]
fn an_engine_that_refuses_cpu_shares_is_used_without() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    // From 16 nodes on, the relay gets a container, and that asks for shares.
    let dir = TestDir::with("{nodes: 16, f: 1, protocol: threshold, d: 100ms, duration: 1ms}");
    proxy_engine(&dir.path("engine"), |piece| {
        let [number, no_number] = [br#""CpuShares":16384"#, br#""CpuShares":"bad""#];
        if let Some(at) = piece.windows(number.len()).position(|window| window == number) {
            piece[at..at + number.len()].copy_from_slice(no_number);
        }
    });
    let output = run_with_engine(&dir, "engine", "run t.yaml --shaper relay").exits(3);
    output.says("refuses CPU shares").says("the nodes have started");
}

#[test]
#[ignore = "long: run scripts/test-long"]
fn requests_carry_the_version_and_a_batch_outlives_a_rebuilt_binary() {
    let _lock = lock_machine();
    if !have_docker() {
        return;
    }
    let dir = TestDir::with(SHORT);
    let paths = Arc::new(Mutex::new(Vec::new()));
    let seen = Arc::clone(&paths);
    proxy_engine(&dir.path("engine"), move |piece| {
        let line = String::from_utf8_lossy(piece).lines().next().unwrap_or_default().to_owned();
        seen.lock().unwrap().extend(line.strip_prefix("POST ").map(str::to_owned));
    });
    std::fs::copy(BINARY, dir.path("copy")).unwrap();
    let mut command = Command::new(dir.path("copy"));
    command.args("run t.yaml --shaper relay --seeds 1..3 --jobs 1 --out out".split(' '));
    command
        .current_dir(dir.path(""))
        .env("DOCKER_HOST", format!("unix://{}", dir.path("engine").display()));
    let child = command
        .stdout(std::process::Stdio::piped())
        .stderr(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    crate::harness::wait_until("it has an engine", || !paths.lock().unwrap().is_empty());
    std::fs::remove_file(dir.path("copy")).unwrap();
    CommandOutput::from(child.wait_with_output().unwrap()).exits(0);
    let paths = paths.lock().unwrap();
    assert_eq!(paths.iter().filter(|path| path.contains("/networks/create")).count(), 2);
    assert!(paths.iter().all(|path| path.starts_with("/v1.")), "{paths:?}");
}

#[test]
fn ssh_keeps_the_users_policy_on_host_keys() {
    let dir = TestDir::with("{nodes: 4, hosts: [{engine: 'ssh://me@far.invalid'}]}");
    let record = dir.path("arguments").display().to_string();
    dir.write(
        "bin/ssh",
        format!(
            "#!/bin/sh\necho \"$@\" >'{record}'\necho Host key verification failed. >&2\nexit 255"
        ),
    );
    std::fs::set_permissions(dir.path("bin/ssh"), PermissionsExt::from_mode(0o755)).unwrap();
    let output = CommandOutput::from(
        dir.command("run t.yaml").env("PATH", dir.path("bin")).output().unwrap(),
    );
    output.exits(2).says("Host key verification failed").says("accept the host's key");
    assert_eq!(
        dir.read("arguments"),
        "-T -o BatchMode=yes -- me@far.invalid docker system dial-stdio\n"
    );
}

#[test]
fn a_request_for_tls_is_never_served_in_plain_text() {
    let dir = TestDir::with("nodes: 4");
    ["ca", "cert", "key"].iter().for_each(|name| dir.write(&format!("certs/{name}.pem"), ""));
    let first_byte = |scheme: &str, verify: &str| {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut command = dir.command("run t.yaml --backend docker");
        command.env("DOCKER_HOST", format!("{scheme}://{}", listener.local_addr().unwrap()));
        let child = command
            .env("DOCKER_TLS_VERIFY", verify)
            .env("DOCKER_CERT_PATH", dir.path("certs"))
            .spawn()
            .unwrap();
        let mut byte = [0];
        listener.accept().unwrap().0.read_exact(&mut byte).unwrap();
        CommandOutput::from(child.wait_with_output().unwrap()).exits(2);
        listener.set_nonblocking(true).unwrap();
        assert!(listener.accept().is_err(), "there is no second try");
        byte[0]
    };
    const TLS_HANDSHAKE: u8 = 0x16;
    assert_eq!(
        [first_byte("tcp", "1"), first_byte("https", ""), first_byte("tcp", "")],
        [TLS_HANDSHAKE, TLS_HANDSHAKE, b'G']
    );
}

#[test]
fn the_api_version_is_negotiated() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    for (offered, words) in [("1.30", "upgrade to Docker 20.10"), ("1.99", "API 1.5")] {
        let socket = dir.path(offered);
        let listener = UnixListener::bind(&socket).unwrap();
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let mut request = [0; 4096];
                let length = client.read(&mut request).unwrap_or(0);
                let status = if String::from_utf8_lossy(&request[..length]).contains("/version") {
                    200
                } else {
                    500
                };
                let body = json!({"Version": "mock", "ApiVersion": offered}).to_string();
                let _ = write!(
                    client,
                    "HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {}\r\n\r\n{body}",
                    body.len()
                );
            }
        });
        let doctor = dir
            .command("doctor")
            .env("DOCKER_HOST", format!("unix://{}", socket.display()))
            .output()
            .unwrap();
        CommandOutput::from(doctor).says("Docker mock").says(words);
    }
}

#[test]
#[ignore = "needs another engine: run scripts/test-engines"]
fn on_another_engine_the_quickstart_passes() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    let quickstart = repo("topologies/quickstart.yaml");
    let kind = std::env::var("PULSEBED_ENGINE_KIND").expect("scripts/test-engines sets this");
    dir.run(&format!("run '{quickstart}'"))
        .exits(0)
        .says(&format!("backend: docker, because {kind}"));
    assert_eq!(leftovers("", "pulsebed.run"), 0);
}

#[test]
#[ignore = "needs another engine: run scripts/test-engines"]
fn on_another_engine_a_kill_is_a_kill_and_a_stop_is_not() {
    let _lock = lock_machine();
    let faults = "faults: [{at: 2.1 cycles, for: 1 cycles, kill: 1, memory: clean}, {at: 4.5 cycles, for: 0.5 cycles, stop: 1}]";
    let dir =
        TestDir::with(&format!("{}{faults}", flawed_node("").replace("7 cycles", "11 cycles")));
    let report = dir.run("run t.yaml --backend docker --out out --format json").exits(0).json();
    assert!(items(&report["faults"]).iter().all(|fault| fault["effect"] == "proven"), "{report:#}");
    let lines = dir.lines("out/logs/1.jsonl");
    let events = lines
        .iter()
        .filter_map(|line| line["event"].as_str())
        .filter(|event| ["start", "stop"].contains(event));
    assert_eq!(events.collect::<Vec<_>>(), ["start", "start", "stop", "start", "stop"]);
    assert!(number(&report["observed_ms"]) < 20_000.0, "no removal waited for a timeout");
}

#[test]
#[ignore = "needs another engine: run scripts/test-engines"]
fn on_another_engine_sigterm_reaches_a_node_behind_a_launch_script() {
    let _lock = lock_machine();
    let command = python("flawed_node.py", "");
    let [interpreter, _, node, _] = items(&command) else { panic!("{command}") };
    // The script outlives the signal, and does not pass it on.
    let script = format!("trap : TERM; {interpreter} {node} ''; exit");
    let protocol = json!({"command": ["sh", "-c", script], "files": [interpreter, node]});
    let keys = include_str!("../support/flawed_node.yaml");
    let dir = TestDir::with(&format!("{keys}protocol: {protocol}"));
    dir.run("run t.yaml --backend docker --out out").exits(0);
    assert_eq!(dir.events("out/logs/0.jsonl", "stop").len(), 1);
}

#[test]
#[ignore = "needs another engine: run scripts/test-engines"]
fn on_another_engine_clean_removes_a_killed_run_that_shares_a_namespace() {
    let _lock = lock_machine();
    let dir = TestDir::with("{nodes: 16, f: 1, protocol: threshold, d: 100ms, duration: 10min}");
    let running = BackgroundRun::start(dir.command("run t.yaml --backend docker --shaper relay"));
    signal(running.pid(), Signal::SIGKILL);
    running.finish();
    assert_eq!(leftovers("", "pulsebed.run"), 18);
    dir.run("clean").exits(0);
    assert_eq!(leftovers("", "pulsebed.run"), 0);
}
