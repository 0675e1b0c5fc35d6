//! The paths in a topology: anchored when it is read, and relative again when it is written.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::{AdversaryKeys, CheckerKeys, FaultKeys, NodeTerm, ProtocolKeys, SpecKeys, Topology};

impl Topology {
    /// Makes paths absolute, so that the copy in a run directory runs too.
    pub fn anchor_paths(&mut self, folder: &Path) {
        for path in self.paths() {
            *path = Some(folder.join(path.take().unwrap_or_default()).components().collect());
        }
    }

    /// The same topology for a file in `folder`, which finds its programs when both move together.
    /// A path that shares only the root with `folder` stays absolute.
    pub fn with_paths_from(mut self, folder: &Path) -> Self {
        // The kernel takes `..` from where a link leads.
        let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let folder = real(folder);
        for path in self.paths().into_iter().flatten() {
            let target = real(path);
            let is_near = target.components().nth(1) == folder.components().nth(1);
            *path = match pathdiff::diff_paths(&target, &folder).filter(|_| is_near) {
                Some(relative) if relative.as_os_str().is_empty() => ".".into(),
                relative => relative.unwrap_or(target),
            };
        }
        self
    }

    /// The paths that start from the file's folder, where `None` stands for that folder.
    fn paths(&mut self) -> Vec<&mut Option<PathBuf>> {
        let Self { protocol, overrides, adversaries, faults, spec, hosts, .. } = self;
        let workdirs = local_programs(protocol, overrides, adversaries, faults, spec)
            .map(|program| program.workdir);
        let certificates = hosts.iter_mut().flatten().map(|host| &mut host.tls);
        workdirs.chain(certificates.filter(|tls| tls.is_some())).collect()
    }

    pub fn local_programs(&mut self) -> Vec<LocalProgram<'_>> {
        let Self { protocol, overrides, adversaries, faults, spec, .. } = self;
        local_programs(protocol, overrides, adversaries, faults, spec).collect()
    }
}

/// The keys of a program that is on this machine, and not in an image.
pub struct LocalProgram<'a> {
    pub workdir: &'a mut Option<PathBuf>,
    pub words: &'a mut Vec<String>,
    /// `None` for a program that never runs in a container.
    pub files: Option<&'a mut Option<Vec<PathBuf>>>,
    pub env: &'a mut Option<BTreeMap<String, String>>,
    pub is_built: bool,
}

fn local_programs<'a>(
    protocol: &'a mut Option<ProtocolKeys>,
    overrides: &'a mut Option<BTreeMap<NodeTerm, ProtocolKeys>>,
    adversaries: &'a mut Option<BTreeMap<NodeTerm, AdversaryKeys>>,
    faults: &'a mut Option<Vec<FaultKeys>>,
    spec: &'a mut Option<SpecKeys>,
) -> impl Iterator<Item = LocalProgram<'a>> {
    let protocols =
        protocol.iter_mut().chain(overrides.iter_mut().flat_map(|by_node| by_node.values_mut()));
    let replacements = faults.iter_mut().flatten().filter_map(|fault| fault.byzantine.as_mut());
    let adversaries =
        adversaries.iter_mut().chain(replacements).flat_map(|by_node| by_node.values_mut());
    let of_protocol = |keys: &'a mut ProtocolKeys| {
        let ProtocolKeys { workdir, command, core, daemon, files, env, build, image, .. } = keys;
        let words =
            command.as_mut().or(core.as_mut()).or(daemon.as_mut()).filter(|_| image.is_none())?;
        Some(LocalProgram { workdir, words, files: Some(files), env, is_built: build.is_some() })
    };
    let of_adversary = |keys: &'a mut AdversaryKeys| {
        let AdversaryKeys { workdir, command, core, files, env, image, .. } = keys;
        let words = command.as_mut().or(core.as_mut()).filter(|_| image.is_none())?;
        Some(LocalProgram { workdir, words, files: Some(files), env, is_built: false })
    };
    let of_checker = |keys: &'a mut CheckerKeys| {
        let CheckerKeys { workdir, command, env, .. } = keys;
        Some(LocalProgram { workdir, words: command.as_mut()?, files: None, env, is_built: false })
    };
    let checker = spec.as_mut().and_then(|spec| of_checker(spec.checker.as_mut()?));
    protocols.filter_map(of_protocol).chain(adversaries.filter_map(of_adversary)).chain(checker)
}
