//! Runs the real binary as a user would, in a folder of its own.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use serde_json::Value;

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_orchestrator");

/// A path in the repository.
pub(crate) fn repo(path: &str) -> String {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path).display().to_string()
}

/// Whether a command works here. If it does not, a notice goes straight to stderr, where the test
/// runner does not hide it.
pub(crate) fn have(command: &str) -> bool {
    let works = Command::new("sh")
        .args(["-c", command])
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .status()
        .is_ok_and(|status| status.success());
    if !works {
        assert!(std::env::var_os("CI").is_none(), "`{command}` fails, and CI may not skip");
        let _ = writeln!(
            std::io::stderr(),
            "SKIPPED in {}: `{command}` fails here",
            std::thread::current().name().unwrap_or("a test")
        );
    }
    works
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(120), "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

/// The command that runs a Python file of `tests/support`. It names the interpreter itself, since a
/// shim would slow each start.
pub(crate) fn python(file: &str, argument: &str) -> Value {
    static PYTHON: LazyLock<String> = LazyLock::new(|| {
        let mut command = Command::new("python3");
        let output = command.args(["-c", "import sys; print(sys.executable)"]).output().unwrap();
        CommandOutput::from(output).stdout.trim().to_owned()
    });
    serde_json::json!([
        *PYTHON,
        "-S",
        repo(&format!("orchestrator/tests/support/{file}")),
        argument
    ])
}

/// The head of a topology of four sound Python cores.
pub(crate) fn four_cores() -> String {
    let spec = "{skew: 2d, cycle_min: 18d, cycle_max: 23d, converge_within: 2 cycles, self_stabilizing: false}";
    let core = serde_json::json!(["python3", repo("orchestrator/starters/node.py")]);
    format!("nodes: 4\nd: 50ms\ncycle: 1s\nseed: 1\nprotocol: {{core: {core}}}\nspec: {spec}\n")
}

/// The bounds that `quirky_core.py` keeps, without those that tests vary.
const QUIRKY_BOUNDS: &str = "skew: 2d, cycle_min: 850ms, cycle_max: 1250ms, agree_on: [round]";
pub(crate) const FROM_A_CLEAN_START: &str = "converge_within: 2 cycles, self_stabilizing: false";

/// A topology of four cores of `quirky_core.py`, with further keys under `spec` and at the top.
pub(crate) fn quirky(quirk: &str, spec: &str, keys: &str) -> String {
    let core = python("quirky_core.py", quirk);
    let head = "nodes: 4\nd: 50ms\ncycle: 1s\nseed: 1";
    format!("{head}\nprotocol: {{core: {core}}}\nspec: {{{QUIRKY_BOUNDS}, {spec}}}\n{keys}")
}

/// A topology of three cores of `promising_core.py`, of which one may be faulty.
pub(crate) fn promising(name: &str, keys: &str) -> String {
    let core = python("promising_core.py", name);
    format!("nodes: 3\nf: 1\nd: 50ms\ncycle: 1s\nseed: 1\nprotocol: {{core: {core}}}\n{keys}\n")
}

/// Whether a process exists and is not a zombie.
pub(crate) fn is_running(pid: &str) -> bool {
    let stat = std::fs::read_to_string(format!("/proc/{pid}/stat"));
    stat.is_ok_and(|stat| !stat.contains(") Z "))
}

/// The label and the file of every topology under `topologies/`. `a/b.yaml` has the label `a-b`.
pub(crate) fn shipped_topologies() -> Vec<(String, PathBuf)> {
    fn walk(folder: &Path) -> Vec<PathBuf> {
        let entries = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
        entries.flat_map(|path| if path.is_dir() { walk(&path) } else { vec![path] }).collect()
    }
    let root = repo("topologies");
    let label = |path: &Path| {
        path.strip_prefix(&root).unwrap().with_extension("").display().to_string().replace('/', "-")
    };
    let mut all: Vec<_> =
        walk(Path::new(&root)).into_iter().map(|path| (label(&path), path)).collect();
    all.sort();
    all
}

/// Compares with the snapshot of that name in `reports/`.
pub(crate) fn assert_report(name: &str, text: &str) {
    insta::with_settings!({snapshot_path => "../../../reports", prepend_module_to_snapshot => false, omit_expression => true}, {
        insta::assert_snapshot!(name, text);
    });
}

/// A temporary folder in which a test writes its files and runs the binary.
pub(crate) struct TestDir(tempfile::TempDir);

impl TestDir {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// A folder that holds `topology` as `t.yaml`.
    pub(crate) fn with(topology: &str) -> Self {
        let dir = Self::new();
        dir.write("t.yaml", topology);
        dir
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub(crate) fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub(crate) fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The lines of a file that are JSON.
    pub(crate) fn lines(&self, name: &str) -> Vec<Value> {
        self.read(name).lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }

    /// The events of one kind in a log.
    pub(crate) fn events(&self, log: &str, event: &str) -> Vec<Value> {
        self.lines(log).into_iter().filter(|line| line["event"] == event).collect()
    }

    /// The binary, set to run in this folder. `arguments` are split as a shell would split them.
    pub(crate) fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BINARY);
        command
            .args(shlex::split(arguments).unwrap())
            .current_dir(self.0.path())
            .env_remove("RUST_BACKTRACE");
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    pub(crate) fn run(&self, arguments: &str) -> CommandOutput {
        self.command(arguments).output().unwrap().into()
    }
}

/// How a command ended and what it printed, with assertions that can be chained.
#[derive(Debug)]
pub(crate) struct CommandOutput {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for CommandOutput {
    fn from(output: Output) -> Self {
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self {
            code: output.status.code(),
            stdout: text(output.stdout),
            stderr: text(output.stderr),
        }
    }
}

impl CommandOutput {
    #[track_caller]
    pub(crate) fn exits(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "\n{}\n{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that `words` are on stdout or stderr.
    #[track_caller]
    pub(crate) fn says(self, words: &str) -> Self {
        assert!(
            self.stdout.contains(words) || self.stderr.contains(words),
            "no `{words}` in\n{}\n{}",
            self.stdout,
            self.stderr
        );
        self
    }

    /// What a terminal of 24 lines shows of stdout.
    pub(crate) fn first_screen(&self) -> String {
        self.stdout.lines().take(24).map(|line| format!("{line}\n")).collect()
    }

    pub(crate) fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }
}

#[track_caller]
pub(crate) fn number(value: &Value) -> f64 {
    value.as_f64().unwrap_or_else(|| panic!("{value} is no number"))
}

#[track_caller]
pub(crate) fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("{value} is no list"))
}
