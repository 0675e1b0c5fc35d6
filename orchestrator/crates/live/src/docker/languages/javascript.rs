//! Node.js: the interpreter, and the files and packages that a script names.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use pulse_scenario::local::find_program;

use super::{Bundle, LocalCommand, ask, no_home, tidy};

/// What Debian and Ubuntu keep apart from their Node.js, which does not start without it.
const DEBIAN_PARTS: [&str; 5] = ["acorn", "acorn-walk", "cjs-module-lexer", "minimatch", "undici"];
const ENDINGS: [&str; 4] = ["", ".js", ".json", ".node"];
const UNNEEDED: [&str; 2] = [".cache", ".git"];
const PACKAGES: &str = "node_modules";

/// A program of the user's may well be called `node` too.
pub(crate) fn is_node_js(local: &LocalCommand<'_>) -> bool {
    let is_in_path =
        |name: &&str| find_program(name, local.workdir).is_ok_and(|found| found == local.program);
    let tells_its_version =
        || ask(local.command().arg("--version")).is_ok_and(|[stdout, _]| stdout.starts_with('v'));
    let mut files = local.arguments.iter().filter_map(|word| resolve(&local.workdir.join(word)));
    files.any(|file| is_script(&file))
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
    add_code(local, bundle)?;
    Ok(program)
}

/// The scripts and packages that the command names, and all that those import.
pub(super) fn add_code(local: &LocalCommand<'_>, bundle: &mut Bundle) -> anyhow::Result<()> {
    let mut search = ImportSearch { bundle, unread: Vec::new(), seen: BTreeSet::new() };
    for word in local.arguments {
        // An option such as `--import=tsx` names a file or a package too.
        let name = word.strip_prefix("--").and_then(|option| option.split_once('='));
        let name = name.map_or(word.as_str(), |(_, value)| value);
        search.follow_path(&local.workdir.join(name))?;
        search.follow(name, local.workdir)?;
    }
    while let Some(file) = search.unread.pop() {
        search.read(&file)?;
    }
    Ok(())
}

struct ImportSearch<'a> {
    bundle: &'a mut Bundle,
    unread: Vec<PathBuf>,
    /// The files and folders that have been taken.
    seen: BTreeSet<PathBuf>,
}

impl ImportSearch<'_> {
    fn read(&mut self, file: &Path) -> anyhow::Result<()> {
        if !self.seen.insert(file.to_owned()) {
            return Ok(());
        }
        // Node.js looks for imports from where a script really is.
        if file.is_symlink() {
            let real = file.canonicalize()?;
            self.bundle.link(file, &real);
            self.unread.push(real);
            return Ok(());
        }
        self.bundle.add(file, &[])?;
        let folder = file.parent().unwrap_or(file);
        // It says whether the script is a module.
        let manifest = folder.ancestors().find_map(manifest_in);
        manifest.iter().try_for_each(|manifest| self.bundle.add(manifest, &[]))?;
        let source = std::fs::read_to_string(file).unwrap_or_default();
        imports(&source).try_for_each(|name| self.follow(name, folder))
    }

    /// Takes what a script in `folder` gets when it imports `name`.
    fn follow(&mut self, name: &str, folder: &Path) -> anyhow::Result<()> {
        if name.starts_with(['.', '/']) {
            return self.follow_path(&folder.join(name));
        }
        let name = package_of(name);
        let mut above = folder.ancestors().map(|folder| folder.join(PACKAGES));
        let Some(packages) = above.find(|packages| packages.join(name).is_dir()) else {
            return Ok(());
        };
        if self.seen.insert(packages.clone()) {
            self.bundle.add(&packages, &UNNEEDED)?;
        }
        let package = packages.join(name);
        let real = package.canonicalize()?;
        if !real.starts_with(packages.canonicalize()?) {
            self.add_linked_package(&package, &real)?;
        }
        Ok(())
    }

    fn follow_path(&mut self, path: &Path) -> anyhow::Result<()> {
        let Some(file) = resolve(path) else { return Ok(()) };
        self.unread.push(file);
        manifest_in(path).iter().try_for_each(|manifest| self.bundle.add(manifest, &[]))
    }

    /// A package that lies elsewhere, as in a workspace. Its own imports may lead to more of them.
    fn add_linked_package(&mut self, link: &Path, real: &Path) -> anyhow::Result<()> {
        self.bundle.link(link, real);
        if self.seen.insert(real.to_owned()) {
            self.bundle.add(real, &UNNEEDED)?;
            let is_its_own = |file: &&PathBuf| {
                let inside = file.strip_prefix(real);
                inside.is_ok_and(|inside| inside.iter().all(|part| part != PACKAGES))
            };
            let files = self.bundle.files.keys().filter(is_its_own);
            self.unread.extend(files.filter(|file| is_script(file)).cloned());
        }
        Ok(())
    }
}

fn is_script(file: &Path) -> bool {
    file.extension().is_some_and(|extension| {
        ["js", "mjs", "cjs", "ts"].iter().any(|ending| extension == *ending)
    })
}

fn manifest_in(folder: &Path) -> Option<PathBuf> {
    Some(folder.join("package.json")).filter(|manifest| manifest.is_file())
}

/// The file that Node.js loads for `path`, which may lack its ending or name a folder.
fn resolve(path: &Path) -> Option<PathBuf> {
    let with_ending = |path: &Path| {
        let stem = tidy(path);
        let mut files = ENDINGS.iter().map(|ending| format!("{}{ending}", stem.display()));
        files.find(|file| Path::new(file).is_file()).map(PathBuf::from)
    };
    let index_of = |folder: &Path| with_ending(&folder.join("index"));
    let main = || {
        let manifest = std::fs::read(manifest_in(path)?).ok()?;
        let manifest: serde_json::Value = serde_json::from_slice(&manifest).ok()?;
        let main = path.join(manifest["main"].as_str()?);
        with_ending(&main).or_else(|| index_of(&main))
    };
    with_ending(path).or_else(main).or_else(|| index_of(path))
}

/// `@scope/name` or `name`, without the path that may follow.
fn package_of(import: &str) -> &str {
    let parts = if import.starts_with('@') { 2 } else { 1 };
    import.match_indices('/').nth(parts - 1).map_or(import, |(end, _)| &import[..end])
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
