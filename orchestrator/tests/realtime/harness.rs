//! What tests in real time share: the lock, Docker's command line, and runs in the background.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::process::{Child, ChildStderr, Command};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::support::{CommandOutput, TestDir, number, repo};
pub(crate) use crate::support::{have, wait_until};

/// Waits until no other real-time test runs, in this process or another. The test has the machine
/// to itself until it drops the file.
pub(crate) fn lock_machine() -> File {
    let lock = File::open(crate::support::BINARY).unwrap();
    lock.lock().unwrap();
    lock
}

pub(crate) fn have_docker() -> bool {
    have("docker version")
}

/// The real backends that this machine has.
pub(crate) fn backends() -> Vec<&'static str> {
    ["process"].into_iter().chain(have_docker().then_some("docker")).collect()
}

#[track_caller]
pub(crate) fn docker(arguments: &str) -> String {
    let output: CommandOutput =
        Command::new("docker").args(shlex::split(arguments).unwrap()).output().unwrap().into();
    output.exits(0).stdout.trim().to_owned()
}

/// Imports a folder as an image with nothing else in it.
pub(crate) fn import_image(folder: &Path, name: &str, changes: &str) {
    let script = format!("tar -C '{}' -c . | docker import {changes} - {name}", folder.display());
    CommandOutput::from(Command::new("sh").args(["-c", &script]).output().unwrap()).exits(0);
}

/// Makes an image that holds the built-in node with its libraries, no shell, and a user that is not root.
pub(crate) fn bare_node_image(dir: &TestDir) -> String {
    // An emulated guest imports a smaller program much sooner.
    let node = std::env::var("PULSEBED_NODE").unwrap_or(crate::support::BINARY.to_owned());
    let listing = Command::new(&node).env("LD_TRACE_LOADED_OBJECTS", "1").output().unwrap().stdout;
    let listing = String::from_utf8(listing).unwrap();
    let libraries =
        listing.split_whitespace().filter(|word| word.starts_with('/')).map(|path| (path, path));
    for (source, place) in libraries.chain([(node.as_str(), "/pulse-node")]) {
        let place = dir.path(&format!("image{place}"));
        std::fs::create_dir_all(place.parent().unwrap()).unwrap();
        std::fs::copy(source, place).unwrap();
    }
    let name = format!("pulsebed-test-bare:{}", std::process::id());
    import_image(&dir.path("image"), &name, "-c 'ENTRYPOINT [\"/pulse-node\"]' -c 'USER 1234'");
    name
}

/// A topology of four Python nodes with a wire format of their own, and `bug` in node 2.
pub(crate) fn flawed_node(bug: &str) -> String {
    let program = repo("orchestrator/tests/support/flawed_node.py");
    let protocol = serde_json::json!({"command": ["python3", program, bug]});
    format!("{}protocol: {protocol}\n", include_str!("../support/flawed_node.yaml"))
}

/// Makes a socket at `path` that leads to the Docker engine. `tamper` may change each piece that
/// passes either way, and gets an empty one at the end of a stream.
pub(crate) fn proxy_engine(path: &Path, tamper: impl Fn(&mut Vec<u8>) + Clone + Send + 'static) {
    let listener = UnixListener::bind(path).unwrap();
    let engine = docker("context inspect -f {{.Endpoints.docker.Host}}").replace("unix://", "");
    let pass_on = move |mut from: UnixStream, mut to: UnixStream| {
        let tamper = tamper.clone();
        let mut buffer = vec![0; 1 << 16];
        std::thread::spawn(move || {
            loop {
                let length = from.read(&mut buffer).unwrap_or(0);
                let mut piece = buffer[..length].to_vec();
                tamper(&mut piece);
                if length == 0 || to.write_all(&piece).is_err() {
                    return to.shutdown(std::net::Shutdown::Write);
                }
            }
        });
    };
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let server = UnixStream::connect(&engine).unwrap();
            pass_on(client.try_clone().unwrap(), server.try_clone().unwrap());
            pass_on(server, client);
        }
    });
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// A run in the background, whose nodes have started.
pub(crate) struct BackgroundRun {
    child: Child,
    stderr: BufReader<ChildStderr>,
    stderr_so_far: String,
}

impl BackgroundRun {
    pub(crate) fn start(mut command: Command) -> Self {
        let mut child = command.spawn().unwrap();
        let mut running = Self {
            stderr: BufReader::new(child.stderr.take().unwrap()),
            child,
            stderr_so_far: String::new(),
        };
        while !running.stderr_so_far.contains("the nodes have started") {
            assert_ne!(
                running.stderr.read_line(&mut running.stderr_so_far).unwrap(),
                0,
                "it never started:\n{}",
                running.stderr_so_far
            );
        }
        running
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    /// The process of a node, on the process backend.
    pub(crate) fn node_pid(&self, node: u8) -> u32 {
        let pids = std::fs::read_dir("/proc")
            .unwrap()
            .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse::<u32>().ok());
        let read = |pid: u32, file: &str| {
            std::fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default()
        };
        let mut children =
            pids.filter(|&pid| read(pid, "status").contains(&format!("\nPPid:\t{}\n", self.pid())));
        children
            .find(|&pid| read(pid, "environ").contains(&format!("\"format\":1,\"id\":{node},")))
            .unwrap()
    }

    /// The id in the labels of the run's containers. `engine` holds flags for Docker's command line.
    pub(crate) fn run_id(&self, engine: &str) -> String {
        let listing = docker(&format!(
            "{engine} ps --filter label=pulsebed.run --format '{{{{.Label \"pulsebed.run\"}}}} {{{{.Label \"pulsebed.owner\"}}}}'"
        ));
        let own = listing
            .lines()
            .map(|line| line.split(' ').collect::<Vec<_>>())
            .find(|words| words[4] == self.pid().to_string());
        own.unwrap()[0].to_owned()
    }

    pub(crate) fn finish(mut self) -> CommandOutput {
        let mut stdout = String::new();
        self.stderr.read_to_string(&mut self.stderr_so_far).unwrap();
        self.child.stdout.take().unwrap().read_to_string(&mut stdout).unwrap();
        CommandOutput {
            code: self.child.wait().unwrap().code(),
            stdout,
            stderr: std::mem::take(&mut self.stderr_so_far),
        }
    }
}

impl Drop for BackgroundRun {
    /// After a failed assertion, the run still cleans up after itself.
    fn drop(&mut self) {
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            [Signal::SIGCONT, Signal::SIGTERM]
                .into_iter()
                .for_each(|sent| signal(self.pid(), sent));
            let _ = self.child.wait();
        }
    }
}

/// How many containers and networks carry a label.
pub(crate) fn leftovers(engine: &str, label: &str) -> usize {
    ["ps -aq", "network ls -q"]
        .iter()
        .map(|list| docker(&format!("{engine} {list} --filter label={label}")).lines().count())
        .sum()
}

pub(crate) fn wait_for_pulses(dir: &TestDir, log: &str, count: usize) {
    wait_until("the node has pulsed", || dir.events(log, "pulse").len() >= count);
}

/// The shortest and the mean delay in milliseconds that a node measured from a peer, in some `traffic` lines.
pub(crate) fn delays(lines: &[Value], from: usize) -> (f64, f64) {
    let lines = lines.iter().filter(|line| number(&line["received"][from]) > 0.0);
    let all = |key: &'static str| lines.clone().map(move |line| number(&line[key][from]));
    (
        all("min_delay_ns").fold(f64::MAX, f64::min) / 1e6,
        all("total_delay_ns").sum::<f64>() / all("received").sum::<f64>() / 1e6,
    )
}
