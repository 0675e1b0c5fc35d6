//! Java: the runtime, and the class path.

use std::path::{Path, PathBuf};

use super::{Bundle, LocalCommand, add_all_in, ask, entries, no_home};

/// Only a compiler for other releases, or an editor, reads these.
const UNNEEDED: [&str; 2] = ["src.zip", "ct.sym"];
/// Where build tools put the jars that a manifest names.
const BESIDE_A_JAR: [&str; 4] = ["", "lib", "libs", "dependency"];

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
    let after = |flags: &[&str]| {
        local
            .arguments
            .windows(2)
            .find(|pair| flags.contains(&&*pair[0]))
            .map(|pair| pair[1].clone())
    };
    if let Some(jar) = after(&["-jar"]) {
        let folder = local.workdir.join(jar).with_file_name("");
        BESIDE_A_JAR
            .iter()
            .try_for_each(|beside| add_all_in(bundle, &folder.join(beside), "jar"))?;
    } else if !local.arguments.is_empty() {
        let inherited = local.variable("CLASSPATH");
        bundle.environment.extend(inherited.iter().map(|path| format!("CLASSPATH={path}")));
        let classes =
            after(&["-cp", "-classpath", "--class-path"]).or(inherited).unwrap_or_default();
        let modules = after(&["-p", "--module-path"]);
        for entry in classes.split(':').chain(modules.iter().flat_map(|path| path.split(':'))) {
            add_entry(local, bundle, entry)?;
        }
    }
    Ok(program)
}

fn add_entry(local: &LocalCommand<'_>, bundle: &mut Bundle, entry: &str) -> anyhow::Result<()> {
    let path = local.workdir.join(entry);
    if let Some(folder) = entry.strip_suffix('*') {
        add_all_in(bundle, &local.workdir.join(folder), "jar")
    } else if path == local.workdir {
        // That folder holds much else, so only the packages that the command names come.
        let is_named = |folder: &PathBuf| {
            let package = format!("{}.", folder.file_name().unwrap_or_default().display());
            folder.is_dir() && local.arguments.iter().any(|word| word.starts_with(&package))
        };
        entries(&path).filter(is_named).try_for_each(|package| bundle.add(&package, &[]))?;
        add_all_in(bundle, &path, "class")
    } else if path.exists() {
        bundle.add(&path, &[])
    } else {
        Ok(())
    }
}
