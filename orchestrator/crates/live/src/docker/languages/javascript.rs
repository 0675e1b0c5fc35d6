//! Node.js: the interpreter, and the files and packages that a script names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use pulse_scenario::local::find_program;

use super::{Bundle, LocalCommand, ask, no_home, tidy};

/// What Debian and Ubuntu keep apart from their Node.js, which does not start without it.
const DEBIAN_PARTS: [&str; 5] = ["acorn", "acorn-walk", "cjs-module-lexer", "minimatch", "undici"];
const ENDINGS: [&str; 5] = ["", ".js", ".json", ".node", "/index.js"];

/// A program of the user's may well be called `node` too.
pub(crate) fn is_node_js(local: &LocalCommand<'_>) -> bool {
    let is_script = |file: PathBuf| {
        file.extension().is_some_and(|extension| {
            ["js", "mjs", "cjs", "ts"].iter().any(|ending| extension == *ending)
        })
    };
    let is_in_path =
        |name: &&str| find_program(name, local.workdir).is_ok_and(|found| found == local.program);
    let tells_its_version =
        || ask(local.command().arg("--version")).is_ok_and(|[stdout, _]| stdout.starts_with('v'));
    local.named_files().any(is_script)
        || (["node", "nodejs"].iter().any(is_in_path) && tells_its_version())
}

pub(crate) fn add(local: &LocalCommand<'_>, bundle: &mut Bundle) -> anyhow::Result<PathBuf> {
    let [stdout, stderr] = ask(local.command().args(["-p", "process.execPath"]))?;
    let program = Some(PathBuf::from(stdout.trim())).filter(|path| path.is_file());
    let program = program.ok_or_else(|| no_home(local, &stderr))?;
    bundle.add(&program, &[])?;
    if program.starts_with("/usr/bin") {
        let parts = DEBIAN_PARTS.iter().map(|part| Path::new("/usr/share/nodejs").join(part));
        parts.filter(|part| part.exists()).try_for_each(|part| bundle.add(&part, &[]))?;
    }
    let mut unread: Vec<_> = local.named_files().collect();
    let mut seen = BTreeSet::new();
    while let Some(file) = unread.pop() {
        if !seen.insert(tidy(&file)) {
            continue;
        }
        bundle.add(&file, &[])?;
        let folders = || file.ancestors().skip(1);
        // It says whether the script is a module.
        let manifest =
            folders().map(|folder| folder.join("package.json")).find(|path| path.is_file());
        manifest.iter().try_for_each(|manifest| bundle.add(manifest, &[]))?;
        for name in imports(&std::fs::read_to_string(&file).unwrap_or_default()) {
            if name.starts_with(['.', '/']) {
                let places = ENDINGS
                    .iter()
                    .map(|ending| tidy(&file.with_file_name(format!("{name}{ending}"))));
                unread.extend(places.filter(|place| place.is_file()).take(1));
            } else if let Some(packages) = folders()
                .map(|folder| folder.join("node_modules"))
                .find(|packages| packages.join(package_of(name)).is_dir())
                && seen.insert(tidy(&packages))
            {
                bundle.add(&packages, &[".cache"])?;
            }
        }
    }
    Ok(program)
}

fn package_of(name: &str) -> &str {
    name.split('/').next().unwrap_or(name)
}

/// Each quoted text that follows `require(`, `import(`, `import` or `from`.
fn imports(source: &str) -> impl Iterator<Item = &str> {
    source.match_indices(['"', '\'', '`']).filter_map(|(at, quote)| {
        let before = source[..at].trim_end_matches(|c: char| c.is_whitespace() || c == '(');
        let is_import = ["require", "import", "from"].iter().any(|word| before.ends_with(word));
        let name = source[at + 1..].split(quote).next().filter(|_| is_import)?;
        (!name.is_empty()).then_some(name)
    })
}
