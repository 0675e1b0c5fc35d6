//! `--set` and `--vary`: from the flags to one changed topology for each combination of values.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{bail, ensure};
use clap::Args;
use pulse_node::UserError;
use pulse_report::Varied;
use pulse_scenario::{Draft, Plan, Scenario, Source};
use pulse_text::{needs_escape, printable, shell_word, slug};
use pulse_topology::{Tree, canonical};

use super::relocate;

const MAX_COMBINATIONS: usize = 1000;

#[derive(Clone, Debug, Args)]
pub(crate) struct StudyArgs {
    /// Change one key of the topology, as in spec.skew=2d; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = set)]
    set: Vec<Setting>,
    /// Try each value of a key, as in nodes=4,7,10, and plot the figures; several multiply
    #[arg(long, value_name = "KEY=A,B,C", value_parser = vary)]
    vary: Vec<Alternatives>,
}

/// One value for one key.
#[derive(Clone, Debug)]
struct Setting {
    key: String,
    /// The steps of `key`, in the form in which keys are compared.
    steps: Vec<String>,
    value: String,
    is_varied: bool,
}

/// The settings of one `--vary`. There is at least one.
#[derive(Clone, Debug)]
struct Alternatives(Vec<Setting>);

fn set(text: &str) -> Result<Setting, String> {
    // The command that repeats a run must fit on one line, and be safe to print.
    if text.contains(needs_escape) {
        return Err(r#"write a control character as an escape in double quotes, as in "\n""#.into());
    }
    let (key, value) = text.split_once('=').ok_or("put `=` after the key, as in nodes=7")?;
    let steps = Tree::steps_of(key).map_err(|problem| problem.to_string())?;
    Ok(Setting {
        key: key.trim().to_owned(),
        steps: steps.iter().map(|step| canonical(step)).collect(),
        value: value.trim().to_owned(),
        is_varied: false,
    })
}

fn vary(text: &str) -> Result<Alternatives, String> {
    let all = set(text)?;
    let values = Tree::values_of(&all.value);
    let mut seen = HashSet::new();
    if let Some(repeated) = values.iter().find(|value| !seen.insert(**value)) {
        return Err(format!("`{repeated}` is there twice; give each value once"));
    }
    let one = |value: &str| Setting {
        key: all.key.clone(),
        steps: all.steps.clone(),
        value: value.to_owned(),
        is_varied: true,
    };
    Ok(Alternatives(values.into_iter().map(one).collect()))
}

impl StudyArgs {
    pub(crate) fn varies(&self) -> bool {
        !self.vary.is_empty()
    }

    pub(crate) fn changes_anything(&self) -> bool {
        self.varies() || !self.set.is_empty()
    }

    /// Refuses to vary a key at the top that `other` overrides, since every value would run alike.
    pub(crate) fn refuse_to_vary(&self, key: &str, other: &str) -> anyhow::Result<()> {
        ensure!(
            self.vary.iter().all(|values| values.0[0].steps != [key]),
            UserError::new(
                format!("--vary {key} has no effect, because {other} overrides that key"),
                "leave it out"
            )
        );
        Ok(())
    }

    /// Every combination, with the last `--vary` changing fastest. With no flags there is one.
    pub(crate) fn combinations(&self) -> anyhow::Result<Vec<Combination>> {
        let count = self.vary.iter().map(|values| values.0.len()).fold(1, usize::saturating_mul);
        ensure!(
            count <= MAX_COMBINATIONS,
            UserError::new(
                format!("--vary gives {count} combinations, and the limit is {MAX_COMBINATIONS}"),
                "give fewer values, or split the study into several commands"
            )
        );
        let mut combinations = vec![Combination(self.set.clone())];
        for Alternatives(settings) in &self.vary {
            let Setting { key, steps, .. } = &settings[0];
            ensure!(
                combinations[0].0.iter().all(|earlier| earlier.steps != *steps),
                UserError::new(
                    format!("--vary {key} names a key that another --set or --vary gives"),
                    "give all its values in one --vary"
                )
            );
            let extended = |known: &Combination| {
                let with =
                    |one: &Setting| Combination([&known.0[..], std::slice::from_ref(one)].concat());
                settings.iter().map(with).collect::<Vec<_>>()
            };
            combinations = combinations.iter().flat_map(extended).collect();
        }
        Ok(combinations)
    }
}

/// Every `--set`, and one value of each `--vary`.
#[derive(Clone, Debug)]
pub(crate) struct Combination(Vec<Setting>);

impl Combination {
    /// Shorter paths go first, so that a whole map does not undo a change to one of its keys.
    fn in_order(&self) -> Vec<&Setting> {
        let mut settings: Vec<_> = self.0.iter().collect();
        settings.sort_by_key(|setting| setting.steps.len());
        settings
    }

    /// The values that tell it from the other combinations.
    pub(crate) fn varied(&self) -> Varied {
        let varied = self.0.iter().filter(|setting| setting.is_varied);
        Varied(varied.map(|setting| (setting.key.clone(), setting.value.clone())).collect())
    }

    /// `name` with those values, for messages.
    pub(crate) fn title(&self, name: &str) -> String {
        printable(&self.varied().title(name))
    }

    /// The file with its changes, for errors that no single key explains.
    pub(crate) fn source(&self, file: &Path) -> String {
        let with = if self.0.is_empty() { "" } else { " with" };
        format!("{}{with}{}", printable(&file.display().to_string()), self.flags())
    }

    /// `name` with the varied values, for folders.
    pub(crate) fn stem(&self, name: &str) -> String {
        let varied = self.0.iter().filter(|setting| setting.is_varied);
        let parts =
            varied.flat_map(|setting| setting.steps.last().into_iter().chain([&setting.value]));
        parts.fold(name.to_owned(), |stem, part| format!("{stem}-{}", slug(part)))
    }

    /// The flags that make the same changes again, each after a space.
    pub(crate) fn flags(&self) -> String {
        let flag = |Setting { key, value, .. }: &Setting| {
            let pair = format!("{key}={value}");
            let is_plain = |c: char| c.is_ascii_alphanumeric() || "=._-%".contains(c);
            let word = if pair.chars().all(is_plain) { pair } else { shell_word(Path::new(&pair)) };
            format!(" --set {word}")
        };
        self.in_order().into_iter().map(flag).collect()
    }
}

/// Reads a topology whose programs are to run, and changes it for each combination.
pub(crate) fn load(path: &Path, combinations: &[Combination]) -> anyhow::Result<Vec<Scenario>> {
    with_each(&Scenario::draft(path)?, combinations)
}

/// The same for a topology that has been read.
pub(crate) fn with_each(
    draft: &Draft,
    combinations: &[Combination],
) -> anyhow::Result<Vec<Scenario>> {
    let changed = |combination: &Combination| {
        let mut draft = draft.clone();
        for Setting { key, value, is_varied, .. } in combination.in_order() {
            draft.set(if *is_varied { "--vary" } else { "--set" }, key, value);
        }
        relocate::with_programs_found(draft.finish()?)
    };
    combinations.iter().map(changed).collect()
}

/// All programs are built before any runs. If combinations built one program in different ways,
/// each would run the last build.
pub(crate) fn refuse_rival_builds<'a>(plans: impl Iterator<Item = &'a Plan>) -> anyhow::Result<()> {
    let mut builds = Vec::new();
    for program in plans.flat_map(Plan::programs) {
        let Source::Command { words, workdir, build, .. } = &program.source else { continue };
        match builds.iter().find(|(known, _)| *known == (words, workdir)) {
            Some((_, other)) if *other != build => bail!(UserError::new(
                format!("--vary builds `{}` in more than one way", printable(&words.join(" "))),
                "vary all of `protocol`, and give each build a program of its own"
            )),
            Some(_) => {}
            None if build.is_empty() => {}
            None => builds.push(((words, workdir), build)),
        }
    }
    Ok(())
}

/// The start of the folder names of one topology or combination. Those of one name are numbered.
pub(crate) fn unused_stem(name: &str, used: &mut HashSet<String>) -> String {
    let numbered = (2..).map(|count| format!("{}-{count}", slug(name)));
    let mut stems = [slug(name)].into_iter().chain(numbered);
    stems.find(|stem| used.insert(stem.clone())).unwrap_or_default()
}
