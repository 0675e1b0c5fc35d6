//! What an archive is of, which decides how much of it a later hunt can use.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::digest::Digest;
use crate::space::SearchSpace;

/// Of the files beside a program, so many are taken for its modules.
const MAX_MODULES: usize = 256;
/// A larger file goes by its length.
const MAX_READ_BYTES: u64 = 4 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Identity {
    /// What an attack may do, by the topology's key. Under other limits it could be outside the model.
    pub limits: BTreeMap<String, Value>,
    /// A digest of the topology and its programs. With another, the stored states mean nothing.
    pub protocol: Digest,
    /// An attack names kinds of message and fields by their places in these lists.
    pub kinds: Vec<String>,
    pub fields: Vec<Vec<String>>,
}

impl Identity {
    pub(super) fn of(space: &SearchSpace) -> Self {
        let limits = [
            ("nodes", json!(space.all.len())),
            ("f", json!(space.f)),
            ("d", json!(space.d)),
            ("cycle", json!(space.cycle)),
            ("drift", json!(space.rho)),
            ("start_within", json!(space.start_within)),
            ("offset_within", json!(space.offset_within)),
            ("model", without_nulls(json!(space.base.model))),
            ("adversaries", json!(space.named_faulty)),
            ("hunt.faults", json!(space.transient_faults)),
            ("spec.self_stabilizing", json!(space.may_corrupt)),
            ("protocol", json!([space.has_cores, space.oracle.is_some()])),
        ];
        Self {
            limits: limits.map(|(key, value)| (key.to_owned(), value)).into(),
            protocol: protocol_digest(space),
            kinds: space.shape.kinds.iter().map(|kind| kind.name.clone()).collect(),
            fields: space.shape.fields.iter().map(|field| field.paths.clone()).collect(),
        }
    }

    /// The first key under which `stored` has other limits.
    pub(super) fn changed_limit(&self, stored: &Self) -> Option<&str> {
        let changed = self.limits.iter().find(|(key, own)| stored.limits.get(*key) != Some(own));
        changed.map(|(key, _)| key.as_str())
    }
}

/// A key that a later release adds is then no change.
fn without_nulls(keys: Value) -> Value {
    let given = keys.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    given.map(|(key, value)| (key.clone(), value.clone())).collect()
}

/// It is the same wherever the checkout lies.
fn protocol_digest(space: &SearchSpace) -> Digest {
    let mut topology = space.base.clone();
    topology.name = None;
    let mut files = Vec::new();
    for program in topology.local_programs() {
        let workdir = program.workdir.take().unwrap_or_default();
        let named =
            program.words.iter().map(|word| workdir.join(word)).filter(|path| path.is_file());
        files.extend(named.flat_map(|path| with_modules(&path)).collect::<BTreeSet<_>>());
    }
    // A built-in protocol is part of this program.
    let own = std::env::current_exe().and_then(fs::metadata).ok().filter(|_| !space.has_cores);
    let digests: Vec<_> = files.iter().map(|path| file_digest(path)).collect();
    Digest::of((topology.to_yaml(), digests, own.map(|own| own.len())))
}

/// The file, and those beside it that have its extension.
fn with_modules(file: &Path) -> Vec<PathBuf> {
    let folder = file.extension().and(file.parent()).and_then(|folder| fs::read_dir(folder).ok());
    let beside = folder.into_iter().flatten().flatten().map(|entry| entry.path());
    let modules: BTreeSet<PathBuf> =
        beside.filter(|path| path.extension() == file.extension()).collect();
    modules.into_iter().take(MAX_MODULES).chain([file.to_owned()]).collect()
}

fn file_digest(path: &Path) -> Option<Digest> {
    let length = fs::metadata(path).ok().filter(fs::Metadata::is_file)?.len();
    Some(if length > MAX_READ_BYTES {
        Digest::of(length)
    } else {
        Digest::of(fs::read(path).ok()?)
    })
}
