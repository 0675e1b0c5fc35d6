//! Images from scratch, tagged by their content. Nothing is ever pulled.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use bollard::query_parameters::CreateImageOptions;
use bytes::Bytes;
use futures_util::TryStreamExt;
pub(super) use pulse_daemon::NOBODY;
use pulse_node::UserError;
use pulse_text::printable;
use tar::{EntryType, Header};
use tokio_util::io::ReaderStream;

use super::Engine;
use super::bundle::Bundle;

/// The root is read-only, and a mount on `/tmp` would hide a program that lies there.
pub(super) const TEMPORARY_FOLDER: &str = "/dev/shm";
/// The size of that folder, which is in memory.
pub(super) const TEMPORARY_MIB: u32 = 64;

pub(super) const LIBRARY_PATH: &str = "LD_LIBRARY_PATH";
pub(super) const JAVA_OPTIONS: &str = "JAVA_TOOL_OPTIONS";

const REPOSITORY: &str = "pulsebed-node";
pub(crate) const LABEL: &str = "pulsebed.image";

/// What a container is started from.
#[derive(Clone, Debug, Default)]
pub(crate) struct Image {
    pub name: String,
    /// `None` for the image's own.
    pub entrypoint: Option<Vec<String>>,
    pub workdir: Option<String>,
    pub environment: Vec<String>,
    /// Whether it is one of ours, which runs as nobody on a read-only root.
    pub is_from_scratch: bool,
    /// An archive to unpack into each container before it starts.
    pub additions: Option<Bytes>,
}

/// Podman puts a registry's name before a tag.
pub(crate) fn is_ours(tag: &str) -> bool {
    let bare =
        ["localhost/", "docker.io/library/"].iter().find_map(|registry| tag.strip_prefix(registry));
    bare.unwrap_or(tag).starts_with(REPOSITORY)
}

/// The same bundle gives the same bytes: no times, owners or order of this host get in.
pub(crate) fn write_archive(bundle: &Bundle, out: impl Write) -> io::Result<()> {
    let mut archive = tar::Builder::new(out);
    let header = |kind, size| {
        let mut header = Header::new_gnu();
        header.set_entry_type(kind);
        header.set_size(size);
        header.set_mode(0o755);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(0);
        header
    };
    let relative = |path: &'_ Path| path.strip_prefix("/").unwrap_or(path).to_owned();
    let parents = bundle
        .files
        .keys()
        .chain(bundle.links.keys())
        .chain(bundle.texts.keys())
        .filter_map(|path| path.parent())
        .chain([bundle.workdir.as_path()]);
    let folders: BTreeSet<_> =
        parents.flat_map(Path::ancestors).filter(|folder| folder.parent().is_some()).collect();
    for folder in &folders {
        archive.append_data(&mut header(EntryType::Directory, 0), relative(folder), io::empty())?;
    }
    for (place, source) in &bundle.files {
        let file = File::open(source)?;
        archive.append_data(
            &mut header(EntryType::Regular, file.metadata()?.len()),
            relative(place),
            io::BufReader::with_capacity(1 << 18, file),
        )?;
    }
    let is_free =
        |place: &PathBuf| !folders.contains(place.as_path()) && !bundle.files.contains_key(place);
    for (place, text) in bundle.texts.iter().filter(|(place, _)| is_free(place)) {
        let mut header = header(EntryType::Regular, text.len() as u64);
        archive.append_data(&mut header, relative(place), text.as_bytes())?;
    }
    for (place, target) in bundle.links.iter().filter(|(place, _)| is_free(place)) {
        archive.append_link(&mut header(EntryType::Symlink, 0), relative(place), target)?;
    }
    archive.into_inner()?.flush()
}

/// Makes sure that every engine has the image of `bundle`.
pub(crate) async fn provide(engines: &[Engine], bundle: &Bundle) -> anyhow::Result<Image> {
    let mut hasher = blake3::Hasher::new();
    write_archive(bundle, io::BufWriter::with_capacity(1 << 18, &mut hasher))
        .context("cannot read the files for an image")?;
    let tag = hasher.finalize().to_hex()[..20].to_owned();
    let name = format!("{REPOSITORY}:{tag}");
    for engine in engines {
        if engine.docker.inspect_image(&name).await.is_ok() {
            tracing::debug!("{} has the image {name}", engine.address);
            continue;
        }
        tracing::info!("building the image {name} on {}", engine.address);
        let mut file = tempfile::tempfile()?;
        write_archive(bundle, io::BufWriter::new(&mut file))
            .context("cannot write an image to the temporary folder")?;
        file.rewind()?;
        let options = CreateImageOptions {
            from_src: Some("-".to_owned()),
            // Podman ignores a tag that is given by itself.
            repo: Some(name.clone()),
            changes: vec![format!("LABEL {LABEL}={tag}")],
            ..CreateImageOptions::default()
        };
        let body = bollard::body_try_stream(ReaderStream::with_capacity(
            tokio::fs::File::from_std(file),
            1 << 18,
        ));
        let import =
            engine.docker.create_image(Some(options), Some(body), None).try_collect::<Vec<_>>();
        import.await.with_context(|| format!("{} refused the image", engine.address))?;
    }
    Ok(Image {
        name,
        entrypoint: Some(bundle.entrypoint.clone()),
        workdir: Some(bundle.workdir.display().to_string()),
        environment: environment(bundle)?,
        is_from_scratch: true,
        additions: None,
    })
}

/// The variables that the program of `bundle` needs among its files.
pub(super) fn environment(bundle: &Bundle) -> anyhow::Result<Vec<String>> {
    let libraries = std::env::join_paths(&bundle.library_folders)?;
    let own =
        [format!("{LIBRARY_PATH}={}", libraries.display()), format!("TMPDIR={TEMPORARY_FOLDER}")];
    Ok(own.into_iter().chain(bundle.environment.clone()).collect())
}

/// Checks that every engine has an image of the user's.
pub(crate) async fn require(
    engines: &[Engine],
    name: &str,
    words: Option<Vec<String>>,
) -> anyhow::Result<Image> {
    let is_name = name.chars().all(|c| c.is_ascii_alphanumeric() || "._-/:@".contains(c))
        && !name.contains("..");
    for engine in engines {
        anyhow::ensure!(
            is_name && engine.docker.inspect_image(name).await.is_ok(),
            UserError::new(
                format!("{} has no image `{}`", engine.address, printable(name)),
                "build, load or pull it there first; Pulsebed pulls nothing"
            )
        );
    }
    Ok(Image { name: name.to_owned(), entrypoint: words, ..Image::default() })
}

/// What a container of an image of the user's would run by itself.
pub(crate) async fn default_command(engine: &Engine, name: &str) -> anyhow::Result<Vec<String>> {
    let config = engine.docker.inspect_image(name).await?.config.unwrap_or_default();
    let words: Vec<String> = config.entrypoint.into_iter().chain(config.cmd).flatten().collect();
    anyhow::ensure!(
        !words.is_empty(),
        UserError::new(
            format!("the image `{}` has no entry point", printable(name)),
            "give a `command` beside it"
        )
    );
    Ok(words)
}
