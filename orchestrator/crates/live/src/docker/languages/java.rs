//! Java: the runtime, and the class path.

use std::path::{Path, PathBuf};

use super::{Bundle, Start, add_all_in, ask, entries, no_home};

/// Only a compiler for other releases, or an editor, reads these.
const BALLAST: [&str; 2] = ["src.zip", "ct.sym"];
/// Where build tools put the jars that a manifest names.
const BESIDE_A_JAR: [&str; 4] = ["", "lib", "libs", "dependency"];

pub fn add(start: &Start<'_>, bundle: &mut Bundle) -> anyhow::Result<PathBuf> {
    let [_, settings] = ask(start.command().args(["-XshowSettings:properties", "-version"]))?;
    let home = settings.lines().find_map(|line| line.trim().strip_prefix("java.home = "));
    let home = Path::new(home.ok_or_else(|| no_home(start, &settings))?);
    let program = home.join("bin/java");
    for part in
        [program.clone(), home.join("lib"), home.join("conf")].iter().filter(|it| it.exists())
    {
        bundle.add(part, &BALLAST)?;
    }
    let after = |flags: &[&str]| {
        start
            .arguments
            .windows(2)
            .find(|pair| flags.contains(&&*pair[0]))
            .map(|pair| pair[1].clone())
    };
    if let Some(jar) = after(&["-jar"]) {
        let folder = start.workdir.join(jar).with_file_name("");
        BESIDE_A_JAR.iter().try_for_each(|it| add_all_in(bundle, &folder.join(it), "jar"))?;
    } else if !start.arguments.is_empty() {
        let inherited = start.variable("CLASSPATH");
        bundle.environment.extend(inherited.iter().map(|path| format!("CLASSPATH={path}")));
        let classes =
            after(&["-cp", "-classpath", "--class-path"]).or(inherited).unwrap_or_default();
        let modules = after(&["-p", "--module-path"]);
        for entry in classes.split(':').chain(modules.iter().flat_map(|it| it.split(':'))) {
            add_entry(start, bundle, entry)?;
        }
    }
    Ok(program)
}

fn add_entry(start: &Start<'_>, bundle: &mut Bundle, entry: &str) -> anyhow::Result<()> {
    let path = start.workdir.join(entry);
    if let Some(folder) = entry.strip_suffix('*') {
        add_all_in(bundle, &start.workdir.join(folder), "jar")
    } else if path == start.workdir {
        // That folder holds much else, so only the packages that the command names come.
        let is_named = |folder: &PathBuf| {
            let package = format!("{}.", folder.file_name().unwrap_or_default().display());
            folder.is_dir() && start.arguments.iter().any(|word| word.starts_with(&package))
        };
        entries(&path).filter(is_named).try_for_each(|package| bundle.add(&package, &[]))?;
        add_all_in(bundle, &path, "class")
    } else if path.exists() {
        bundle.add(&path, &[])
    } else {
        Ok(())
    }
}
