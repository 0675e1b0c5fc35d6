//! What goes into the image for each way to start a program. `tests/realtime/languages.rs` runs such images.

use std::io::Write;
use std::os::unix::fs::{PermissionsExt, symlink};

use super::*;

struct Project(tempfile::TempDir);

impl Project {
    fn with(files: &[(&str, &str)]) -> Self {
        let project = Self(tempfile::tempdir().unwrap());
        for (name, content) in files {
            let path = project.path(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(&path, content).unwrap();
            std::fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
        }
        project
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().canonicalize().unwrap().join(name)
    }

    fn local<T>(&self, command: &str, work: impl FnOnce(&LocalCommand<'_>) -> T) -> T {
        let words = shlex::split(command).unwrap();
        let program = &self.path(&words[0]);
        work(&LocalCommand { program, arguments: &words[1..], workdir: &self.path(""), env: &[] })
    }

    /// The project's files and links that `add_code` takes for `command`.
    fn taken(
        &self,
        add_code: fn(&LocalCommand<'_>, &mut Bundle) -> anyhow::Result<()>,
        command: &str,
    ) -> Vec<String> {
        let mut bundle = Bundle::at(&self.path(""));
        self.local(command, |local| add_code(local, &mut bundle)).unwrap();
        let places = bundle.files.keys().chain(bundle.links.keys());
        let name =
            |place: &PathBuf| place.strip_prefix(self.path("")).unwrap().display().to_string();
        let mut names: Vec<_> = places.map(name).collect();
        names.sort();
        names
    }
}

#[test]
fn node_js_finds_its_script_by_a_folder_or_without_an_ending() {
    let project = Project::with(&[
        ("package.json", r#"{"main": "dist/main"}"#),
        ("dist/main.js", "require('../lib')"),
        ("lib/index.js", ""),
        ("unused/index.js", ""),
    ]);
    for command in ["node .", "node dist/main", "node --require=./dist/main"] {
        let taken = project.taken(javascript::add_code, command);
        assert_eq!(taken, ["dist/main.js", "lib/index.js", "package.json"], "{command}");
    }
}

#[test]
fn the_linked_packages_of_a_workspace_come_as_far_as_they_are_imported() {
    let project = Project::with(&[
        ("app/main.js", "require('@scope/first/part')"),
        ("first/part.js", "require('second')"),
        ("second/index.js", "require('@scope/first')"),
        ("unused/index.js", ""),
        ("node_modules/@scope/other/index.js", ""),
    ]);
    for (link, target) in [("@scope/first", "first"), ("second", "second"), ("unused", "unused")] {
        symlink(project.path(target), project.path("node_modules").join(link)).unwrap();
    }
    symlink("app/main.js", project.path("start.js")).unwrap();
    let expected = [
        "app/main.js",
        "first/part.js",
        "node_modules/@scope/first",
        "node_modules/@scope/other/index.js",
        "node_modules/second",
        "second/index.js",
        "start.js",
    ];
    assert_eq!(project.taken(javascript::add_code, "node start.js"), expected);
}

#[test]
fn java_takes_the_packages_beside_a_class_and_nothing_else_there() {
    let project = Project::with(&[
        ("Core.class", ""),
        ("util/deep/Helper.class", ""),
        ("util/notes.txt", ""),
        (".hidden/Other.class", ""),
        ("options", "--class-path=util"),
    ]);
    for command in ["java -cp . Core", "java --class-path=. Core"] {
        assert_eq!(
            project.taken(java::add_code, command),
            ["Core.class", "util/deep/Helper.class"]
        );
    }
    let taken = project.taken(java::add_code, "java @options deep.Helper");
    assert_eq!(taken, ["options", "util/deep/Helper.class", "util/notes.txt"]);
}

#[test]
fn java_takes_the_jars_that_a_manifest_names() {
    let project = Project::with(&[("app/notes.txt", ""), ("far/one.jar", ""), ("far/two.jar", "")]);
    let mut jar = zip::ZipWriter::new(File::create(project.path("app/core.jar")).unwrap());
    jar.start_file("META-INF/MANIFEST.MF", zip::write::SimpleFileOptions::default()).unwrap();
    jar.write_all(b"Class-Path: . absent.jar ../far/o\r\n ne.jar\r\n").unwrap();
    jar.finish().unwrap();
    let taken = project.taken(java::add_code, "java -jar app/core.jar");
    assert_eq!(taken, ["app/core.jar", "far/one.jar"]);
}

/// It logs what it is asked, and names the project's Python.
const MOCK_UV: &str = "#!/bin/sh\necho \"$@\" >>asked\necho \"$PWD/venv/python\"";

#[test]
fn a_launcher_gives_way_to_the_python_that_it_would_start_or_is_refused() {
    let project = Project::with(&[
        ("uv", MOCK_UV),
        ("venv/python", ""),
        ("core.py", ""),
        ("inline", "# /// script\n# ///"),
    ]);
    for (command, asked, arguments) in [
        ("uv run core.py -v", "run python -c", "core.py -v"),
        ("uv run -p python3.12 python -u core.py", "run -p python3.12 python -c", "-u core.py"),
        ("uv run --frozen -m core", "run --frozen python -c", "-m core"),
        ("uv run --script inline", "sync --script inline\npython find --script inline", "inline"),
    ] {
        let resolved = project.local(command, python_launcher::resolve).unwrap();
        let expected = (project.path("venv/python"), shlex::split(arguments).unwrap());
        assert_eq!(resolved, Some(expected));
        assert!(std::fs::read_to_string(project.path("asked")).unwrap().starts_with(asked));
        std::fs::remove_file(project.path("asked")).unwrap();
    }
    for command in ["uv run --with numpy core.py", "uv run my-node core.py", "uv run"] {
        let error = project.local(command, python_launcher::resolve).unwrap_err();
        assert!(UserError::within(&error).unwrap().cure.contains(".venv/bin/python"), "{command}");
    }
    assert_eq!(project.local("my-node run core.py", python_launcher::resolve).unwrap(), None);
}
