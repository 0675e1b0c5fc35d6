//! The image and the command line for each program that a run starts.

use std::collections::HashMap;

use anyhow::Context;
use pulse_scenario::{BundledProgram, CodecChoice, Launch, Plan, Program, Source};

use super::bundle::Bundle;
use super::image::{self, Image, JAVA_OPTIONS, LIBRARY_PATH};
use super::{Engine, languages};

pub(crate) struct Images {
    own: Image,
    users: HashMap<Program, Image>,
    bundles: HashMap<Program, Bundle>,
    /// What puts our binary into an image of the user's, if any needs it: the archive, and the
    /// start of the command line.
    portable: Option<(bytes::Bytes, Vec<String>)>,
}

/// Our own image, as one of the binary's programs.
pub(crate) fn as_bundled_program(own: &Image, bundled: BundledProgram) -> Image {
    Image { entrypoint: Some(vec![format!("/{}", bundled.name())]), ..own.clone() }
}

impl Images {
    /// Makes sure that every engine has them.
    pub(crate) async fn provide(engines: &[Engine], plan: &Plan) -> anyhow::Result<Self> {
        let own = image::provide(engines, &Bundle::own()?).await?;
        let mut images =
            Self { own, users: HashMap::new(), bundles: HashMap::new(), portable: None };
        for program in plan.programs() {
            let is_hosted = plan
                .launches()
                .any(|launch| launch.bundled().is_some() && launch.program() == Some(program));
            let is_hosted = is_hosted || program.daemon.is_some();
            let mut image = match &program.source {
                Source::Command { .. } => {
                    let bundle =
                        languages::bundle_of(program)?.context("the program has no files")?;
                    let bundle = if is_hosted { bundle.with_own()? } else { bundle };
                    let image = image::provide(engines, &bundle).await?;
                    images.bundles.insert(program.clone(), bundle);
                    image
                }
                Source::Image { name, words } => {
                    image::require(engines, name, words.clone()).await?
                }
            };
            if is_hosted && program.is_image() {
                if image.entrypoint.is_none() {
                    image.entrypoint =
                        Some(image::default_command(&engines[0], &image.name).await?);
                }
                let bundle = Bundle::portable()?;
                let mut archive = Vec::new();
                image::write_archive(&bundle, &mut archive).context("cannot read this program")?;
                images.portable = Some((archive.into(), bundle.entrypoint));
            }
            // Those of a daemon are templates, and are not for its helper.
            if program.daemon.is_none() {
                add_variables(&mut image, &program.env);
            }
            images.users.insert(program.clone(), image);
        }
        Ok(images)
    }

    /// `None` for an image of the user's.
    pub(crate) fn bundle_of(&self, program: &Program) -> Option<&Bundle> {
        self.bundles.get(program)
    }

    pub(crate) fn of(&self, launch: Launch<'_>) -> anyhow::Result<Image> {
        let users = |program| self.users.get(program).cloned().context("the program has no image");
        let (bundled, program) = match launch {
            Launch::Own(bundled) => return Ok(as_bundled_program(&self.own, bundled)),
            Launch::Alone(program) => return users(program),
            Launch::Host(bundled, program) => (bundled, program),
            Launch::Wrapper(program) => (BundledProgram::Adversary, program),
            Launch::Daemon(program) => (BundledProgram::Helper, program),
        };
        let mut image = users(program)?;
        let portable = self.portable.as_ref().filter(|_| program.is_image());
        image.additions = portable.map(|(archive, _)| archive.clone());
        let command_of = |bundled: BundledProgram| match portable {
            Some((_, loader)) => [loader.as_slice(), &[Bundle::portable_path(bundled)]].concat(),
            None => vec![format!("/{}", bundled.name())],
        };
        let mut words = command_of(bundled);
        // A daemon's supervisor is told its command later.
        if program.daemon.is_none() {
            words.push("--".to_owned());
            words.extend(image.entrypoint.take().into_iter().flatten());
        }
        let codec = self
            .bundle_of(program)
            .map_or(program.codec.clone(), |bundle| bundle.codec_of(program));
        if let Some(codec) = codec.filter(|_| launch.is_wrapper()) {
            let guarded =
                serde_json::to_string(&codec.guarded_by(&command_of(BundledProgram::Guard)))?;
            image.environment.push(format!("{}={guarded}", CodecChoice::VARIABLE));
        }
        Ok(Image { entrypoint: Some(words), ..image })
    }
}

/// An image from scratch needs some variables, which the user's must not hide. Where both are
/// given, the user's value goes where it wins.
pub(super) fn add_variables(image: &mut Image, variables: &[(String, String)]) {
    for (name, value) in variables {
        let prefix = format!("{name}=");
        let ours = image.environment.iter().find_map(|variable| variable.strip_prefix(&prefix));
        let variable = match (name.as_str(), ours) {
            (LIBRARY_PATH, Some(ours)) => format!("{prefix}{value}:{ours}"),
            (JAVA_OPTIONS, Some(ours)) => format!("{prefix}{ours} {value}"),
            _ => format!("{prefix}{value}"),
        };
        image.environment.retain(|variable| !variable.starts_with(&prefix));
        image.environment.push(variable);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_users_variables_join_those_that_the_image_needs_and_replace_the_rest() {
        let names = [LIBRARY_PATH, JAVA_OPTIONS, "TMPDIR"];
        let environment = names.map(|name| format!("{name}=ours")).to_vec();
        let mut image = Image { environment, ..Image::default() };
        add_variables(&mut image, &names.map(|name| (name.to_owned(), "theirs".to_owned())));
        assert_eq!(
            image.environment,
            ["LD_LIBRARY_PATH=theirs:ours", "JAVA_TOOL_OPTIONS=ours theirs", "TMPDIR=theirs"]
        );
    }
}
