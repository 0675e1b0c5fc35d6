//! Java: the runtime, and the class path.

use std::collections::{BTreeSet, VecDeque};
use std::fs::File;
use std::path::{Path, PathBuf};

use super::{Bundle, LocalCommand, add_all_in, ask, entries, no_home, tidy};
use crate::docker::image::{JAVA_OPTIONS, TEMPORARY_FOLDER};

/// Only an editor reads this.
const UNNEEDED: [&str; 1] = ["src.zip"];
/// Where build tools put the jars that a program needs.
const BESIDE_A_JAR: [&str; 4] = ["", "lib", "libs", "dependency"];
/// The working folder may be a home folder, which would take minutes to search.
const MAX_FOLDERS_SEARCHED: usize = 2000;

pub(crate) fn add(local: &LocalCommand<'_>, bundle: &mut Bundle) -> anyhow::Result<PathBuf> {
    let [_, settings] = ask(local.command().args(["-XshowSettings:properties", "-version"]))?;
    let home = settings.lines().find_map(|line| line.trim().strip_prefix("java.home = "));
    let home = Path::new(home.ok_or_else(|| no_home(local, &settings))?);
    let program = home.join("bin/java");
    for part in
        [program.clone(), home.join("lib"), home.join("conf")].iter().filter(|part| part.exists())
    {
        bundle.add(part, &UNNEEDED)?;
    }
    // Java ignores TMPDIR. A variable also reaches a Java that a launch script starts.
    bundle.environment.push(format!("{JAVA_OPTIONS}=-Djava.io.tmpdir={TEMPORARY_FOLDER}"));
    if !local.arguments.is_empty() {
        add_code(local, bundle)?;
    }
    Ok(program)
}

/// The classes, jars and sources that the command may load.
pub(super) fn add_code(local: &LocalCommand<'_>, bundle: &mut Bundle) -> anyhow::Result<()> {
    let arguments = &with_argument_files(local, bundle)?;
    let local = &LocalCommand { arguments, ..*local };
    if let Some(jar) = value_of(arguments, &["-jar"]) {
        let jar = local.workdir.join(jar);
        for beside in BESIDE_A_JAR {
            add_all_in(bundle, &jar.with_file_name(beside), "jar")?;
        }
        return add_with_its_class_path(bundle, jar);
    }
    let inherited = local.variable("CLASSPATH");
    bundle.environment.extend(inherited.iter().map(|path| format!("CLASSPATH={path}")));
    let classes = value_of(arguments, &["-cp", "-classpath", "--class-path"]);
    let classes = classes.or(inherited.as_deref()).unwrap_or_default();
    let modules = value_of(arguments, &["-p", "--module-path"]);
    for entry in classes.split(':').chain(modules.iter().flat_map(|path| path.split(':'))) {
        add_entry(local, bundle, entry)?;
    }
    // From release 22 on, a source file may use the others in its tree.
    let source = local.named_files().find(|file| file.extension() == Some("java".as_ref()));
    let tree = source.as_deref().and_then(Path::parent);
    tree.iter().try_for_each(|tree| add_packages(bundle, tree, "java"))
}

/// The arguments, with the words of each `@file` in its place.
fn with_argument_files(
    local: &LocalCommand<'_>,
    bundle: &mut Bundle,
) -> anyhow::Result<Vec<String>> {
    let mut arguments = Vec::new();
    for word in local.arguments {
        let file = word.strip_prefix('@').map(|name| local.workdir.join(name));
        match file.filter(|file| file.is_file()) {
            Some(file) => {
                bundle.add(&file, &[])?;
                let text = std::fs::read_to_string(file).unwrap_or_default();
                arguments.extend(shlex::split(&text).unwrap_or_default());
            }
            None => arguments.push(word.clone()),
        }
    }
    Ok(arguments)
}

/// What follows one of `flags`, as the next argument or after `=`.
fn value_of<'a>(arguments: &'a [String], flags: &[&str]) -> Option<&'a str> {
    arguments.iter().enumerate().find_map(|(index, word)| match word.split_once('=') {
        Some((flag, value)) => flags.contains(&flag).then_some(value),
        None if flags.contains(&word.as_str()) => arguments.get(index + 1).map(String::as_str),
        None => None,
    })
}

fn add_entry(local: &LocalCommand<'_>, bundle: &mut Bundle, entry: &str) -> anyhow::Result<()> {
    let path = local.workdir.join(entry);
    if let Some(folder) = entry.strip_suffix('*') {
        add_all_in(bundle, &local.workdir.join(folder), "jar")
    } else if path == local.workdir {
        // That folder holds much else, so only the packages that the command names come whole.
        let is_named = |folder: &PathBuf| {
            let package = format!("{}.", folder.file_name().unwrap_or_default().display());
            folder.is_dir() && local.arguments.iter().any(|word| word.starts_with(&package))
        };
        entries(&path).filter(is_named).try_for_each(|package| bundle.add(&package, &[]))?;
        add_packages(bundle, &path, "class")
    } else {
        add_with_its_class_path(bundle, path)
    }
}

/// The files with that ending in `root`, and in each folder below it whose name a package could have.
fn add_packages(bundle: &mut Bundle, root: &Path, ending: &str) -> anyhow::Result<()> {
    let is_package = |folder: &PathBuf| {
        let name = folder.file_name().unwrap_or_default().to_string_lossy();
        name.chars().all(|c| c.is_alphanumeric() || c == '_') && folder.is_dir()
    };
    let mut unsearched = VecDeque::from([root.to_owned()]);
    for _ in 0..MAX_FOLDERS_SEARCHED {
        let Some(folder) = unsearched.pop_front() else { break };
        add_all_in(bundle, &folder, ending)?;
        unsearched.extend(entries(&folder).filter(is_package).filter(|path| !path.is_symlink()));
    }
    Ok(())
}

/// A folder, or a jar with all that its manifest names.
fn add_with_its_class_path(bundle: &mut Bundle, entry: PathBuf) -> anyhow::Result<()> {
    let mut unread = vec![entry];
    let mut seen = BTreeSet::new();
    while let Some(entry) = unread.pop() {
        if entry.exists() && seen.insert(tidy(&entry)) {
            bundle.add(&entry, &[])?;
            let named = class_path_of(&entry).unwrap_or_default();
            let named = named.split_whitespace().map(|url| url.replace("%20", " "));
            // A manifest often names the jar's own folder, which holds much else.
            let places = named.map(|url| entry.with_file_name(url.trim_start_matches("file:")));
            unread.extend(places.filter(|place| !tidy(&entry).starts_with(tidy(place))));
        }
    }
    Ok(())
}

fn class_path_of(jar: &Path) -> Option<String> {
    let mut archive = zip::ZipArchive::new(File::open(jar).ok()?).ok()?;
    let manifest = std::io::read_to_string(archive.by_name("META-INF/MANIFEST.MF").ok()?).ok()?;
    // A line that starts with a space continues the one before.
    let unfolded = manifest.replace('\r', "").replace("\n ", "");
    unfolded.lines().find_map(|line| line.strip_prefix("Class-Path:")).map(str::to_owned)
}
