//! `report.html`: one file with nothing to fetch. Only the diagram of a violation needs its script.

use minijinja::Environment;
use minijinja::value::Serde;
use pulse_explain::{Diagram, JudgedRun};
use pulse_history::RunDir;
use pulse_text::printable;
use serde_json::json;

use super::{Report, charts};

const MAX_ROWS: usize = 50;
/// So many sections of the account stand above the diagram.
const LEADING_SECTIONS: usize = 2;

/// Renders a template. Those named `.html` escape every value.
pub fn fill(template: &str, view: &serde_json::Value) -> anyhow::Result<String> {
    let mut environment = Environment::new();
    environment.add_template("page.html", include_str!("templates/page.html"))?;
    environment.add_template("report.html", include_str!("templates/report.html"))?;
    environment.add_template("summary.html", include_str!("templates/summary.html"))?;
    environment.add_template("summary.md", include_str!("templates/summary.md"))?;
    environment.add_filter("markdown", |text: &str| {
        text.chars()
            .flat_map(|c| "\\`*_[]<>|&#!~$@:".contains(c).then_some('\\').into_iter().chain([c]))
            .collect::<String>()
    });
    Ok(environment.get_template(template)?.render(Serde(view))? + "\n")
}

pub fn render(report: &Report, case: &JudgedRun<'_>, dir: &RunDir) -> anyhow::Result<String> {
    let account = report.account.as_ref().map_or(&[][..], |account| &account.sections);
    let (lead, rest) = account.split_at(account.len().min(LEADING_SECTIONS));
    let scene = Diagram::of(case).map(|scene| serde_json::to_string(&scene)).transpose()?;
    let mut view = json!({
        "name": printable(&report.name),
        "verdict": report.verdict(),
        "headline": report.headline(),
        "reason": report.reason,
        "unverified": report.left_unverified(),
        "reproduce": report.reproduce,
        "account": [lead, rest],
        "sections": report.sections(MAX_ROWS),
        "overview": charts::overview(case),
        "closeup": charts::closeup(case),
        "charts": charts::against_bounds(case),
        "culprit": case.focus.as_ref().map(|focus| focus.culprit),
        // In JSON, `<` can stand only inside a text, where its escape means the same.
        "scene": scene.map(|json| json.replace('<', "\\u003c")),
        "script": include_str!("templates/diagram.js"),
        "files": files(case, dir),
    });
    // No text of the page can hold the hash of the page, so no other script can have this nonce.
    if !view["scene"].is_null() {
        view["nonce"] = blake3::hash(view.to_string().as_bytes()).to_hex().as_str().into();
    }
    fill("report.html", &view)
}

/// The files beside the report that have something in them.
fn files(case: &JudgedRun<'_>, dir: &RunDir) -> Vec<String> {
    let of_node = |node| [dir.log(node, false), dir.log(node, true), dir.stderr(node)];
    let all = [dir.topology(), dir.trace(), dir.pcap(), dir.states()].into_iter();
    let all = all.chain(case.plan.all().iter().flat_map(of_node));
    let there = all.filter(|path| path.metadata().is_ok_and(|it| it.len() > 0));
    there
        .filter_map(|path| Some(path.strip_prefix(dir.path()).ok()?.to_str()?.to_owned()))
        .collect()
}
