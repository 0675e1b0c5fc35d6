//! Fills the files in `templates/`.

use minijinja::Environment;
use minijinja::value::Serde;
use serde::Serialize;

/// Renders a template. Those named `.html` escape every value.
pub(crate) fn fill(template: &str, view: &impl Serialize) -> anyhow::Result<String> {
    let mut environment = Environment::new();
    environment.add_template("page.html", include_str!("templates/page.html"))?;
    environment.add_template("report.html", include_str!("templates/report.html"))?;
    environment.add_template("summary.html", include_str!("templates/summary.html"))?;
    environment.add_template("hunt.html", include_str!("templates/hunt.html"))?;
    environment.add_template("hunts.html", include_str!("templates/hunts.html"))?;
    environment.add_template("study.html", include_str!("templates/study.html"))?;
    environment.add_template("study.css", include_str!("templates/study.css"))?;
    environment.add_template("summary.md", include_str!("templates/summary.md"))?;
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
