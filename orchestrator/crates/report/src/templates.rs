//! Fills the files in `templates/`.

use minijinja::Environment;
use minijinja::value::Serde;
use serde::Serialize;

fn source(name: &str) -> Option<&'static str> {
    Some(match name {
        "page.html" => include_str!("templates/page.html"),
        "report.html" => include_str!("templates/report.html"),
        "summary.html" => include_str!("templates/summary.html"),
        "hunt.html" => include_str!("templates/hunt.html"),
        "hunts.html" => include_str!("templates/hunts.html"),
        "study.html" => include_str!("templates/study.html"),
        "study.css" => include_str!("templates/study.css"),
        "summary.md" => include_str!("templates/summary.md"),
        _ => return None,
    })
}

/// Renders a template. Those named `.html` escape every value.
pub(crate) fn fill(template: &str, view: &impl Serialize) -> anyhow::Result<String> {
    let mut environment = Environment::new();
    // Only those that are used are parsed.
    environment.set_loader(|name| Ok(source(name)));
    environment.add_filter("markdown", |text: &str| {
        text.chars()
            .flat_map(|character| {
                "\\`*_[]<>|&#!~$@:"
                    .contains(character)
                    .then_some('\\')
                    .into_iter()
                    .chain([character])
            })
            .collect::<String>()
    });
    Ok(environment.get_template(template)?.render(Serde(view))? + "\n")
}
