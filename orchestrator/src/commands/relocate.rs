//! A stored run names its programs by where they were. This finds them in another checkout.

use std::collections::BTreeSet;
use std::path::{Component, Path, PathBuf};

use pulse_scenario::Scenario;
use pulse_text::shell_word;
use pulse_topology::LocalProgram;

/// The same topology, with each program where it is today.
pub(crate) fn with_programs_found(mut scenario: Scenario) -> anyhow::Result<Scenario> {
    // Only a stored topology has both a format and a seed. In a topology of the user's own, a wrong path is an error.
    if scenario.topology.format.and(scenario.topology.seed).is_some() {
        let here = std::env::current_dir()?;
        let file = std::path::absolute(&scenario.path)?;
        let bases = here.ancestors().chain(file.ancestors().skip(1)).collect();
        let mut relocator = Relocator { bases, moves: BTreeSet::new() };
        scenario
            .topology
            .local_programs()
            .into_iter()
            .for_each(|program| relocator.program(program));
        for (old, new) in relocator.moves {
            let [old, new] = [old, new].map(|path| shell_word(&path));
            tracing::warn!("warning: the program is not at {old}; using {new}");
        }
    }
    Ok(scenario)
}

struct Relocator<'a> {
    /// The folders to search under, with the working directory first.
    bases: Vec<&'a Path>,
    moves: BTreeSet<(PathBuf, PathBuf)>,
}

impl Relocator<'_> {
    fn program(&mut self, LocalProgram { workdir, words, files, env, is_built }: LocalProgram<'_>) {
        let files = files.and_then(Option::as_mut).map_or(&mut [][..], Vec::as_mut_slice);
        let mut has_moved = false;
        for text in words.iter_mut().chain(env.iter_mut().flat_map(|env| env.values_mut())) {
            if let Some(new) = self.absolute(Path::new(text)) {
                *text = new.to_string_lossy().into_owned();
                has_moved = true;
            }
        }
        for file in files.iter_mut() {
            self.absolute(file).into_iter().for_each(|new| *file = new);
        }
        let Some(old) = workdir else { return };
        // A bare first word is looked up in PATH.
        let named =
            words.iter().skip(usize::from(words.first().is_some_and(|first| !first.contains('/'))));
        let named = named.map(Path::new).chain(files.iter().map(PathBuf::as_path));
        let is_own = |path: &&Path| path.is_relative() && path.file_name().is_some();
        let holds_program =
            |folder: &Path| named.clone().filter(is_own).any(|path| folder.join(path).exists());
        // A counterexample's `..` leads to some folder wherever the file is put.
        let is_sure =
            !old.components().any(|part| part == Component::ParentDir) || holds_program(old);
        let new = match old.is_dir() {
            true if is_sure => None,
            true => self.find(old, 0, holds_program),
            false => (self.find(old, 0, holds_program).or_else(|| self.find(old, 1, Path::is_dir)))
                .or_else(|| (is_built || has_moved).then(|| self.bases[0].to_owned())),
        };
        if let Some(new) = new {
            self.moves.insert((std::mem::replace(old, new.clone()), new));
        }
    }

    /// A path whose folder is still there may be one that the program is to make.
    fn absolute(&mut self, old: &Path) -> Option<PathBuf> {
        old.parent().filter(|folder| old.is_absolute() && !folder.exists())?;
        let new = self.find(old, 1, Path::exists)?;
        self.moves.insert((old.to_owned(), new.clone()));
        Some(new)
    }

    /// Appends the last names of `old` to each base, and returns the first such path that `fits`.
    /// Longer endings are tried first, down to `least` names.
    fn find(&self, old: &Path, least: usize, fits: impl Fn(&Path) -> bool) -> Option<PathBuf> {
        let parts: Vec<Component<'_>> = old.components().collect();
        let names =
            parts.iter().rev().take_while(|part| matches!(part, Component::Normal(_))).count();
        let endings = (least..=names).rev().map(|count| &parts[parts.len() - count..]);
        // The root is no checkout.
        let bases = self.bases.iter().filter(|base| base.parent().is_some());
        let under_bases = |ending: &'_ [Component<'_>]| {
            let place = |base: &&Path| base.components().chain(ending.iter().copied()).collect();
            bases.clone().map(place).find(|place: &PathBuf| fits(place))
        };
        endings.into_iter().find_map(under_bases)
    }
}
