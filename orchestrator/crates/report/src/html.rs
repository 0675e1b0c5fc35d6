//! `report.html`: one file with nothing to fetch. Only the diagram of a violation needs its script.

use pulse_explain::{Account, Diagram, JudgedRun};
use pulse_history::RunDir;
use pulse_text::printable;
use serde_json::json;

use super::{Report, charts, templates};

const MAX_ROWS: usize = 50;

pub(crate) fn render(report: &Report, run: &JudgedRun<'_>, dir: &RunDir) -> anyhow::Result<String> {
    let account = report.account.as_ref();
    let (lead, rest) = account.map(Account::leading_and_other_sections).unwrap_or_default();
    let diagram = Diagram::of(run);
    let has_stories = diagram.as_ref().is_some_and(Diagram::has_stories);
    let diagram = diagram.map(|diagram| serde_json::to_string(&diagram)).transpose()?;
    let (overview, charts) = charts::above_and_below(run);
    let mut view = json!({
        "name": printable(&report.name),
        "verdict": report.verdict(),
        "headline": report.headline(),
        "reason": report.reason,
        "unverified": report.left_unverified(),
        "reproduce": report.reproduce,
        "account": [lead, rest],
        "sections": report.sections(MAX_ROWS),
        "overview": overview,
        "closeup": charts::closeup(run),
        "charts": charts,
        "culprit": run.focus.as_ref().map(|focus| focus.culprit),
        // In JSON, `<` can stand only inside a text, where its escape means the same.
        "scene": diagram.map(|json| json.replace('<', "\\u003c")),
        "script": include_str!("templates/diagram.js"),
        "files": files(run, dir),
    });
    // These keys come only where they apply, since the hash below covers them.
    if has_stories {
        view["story_script"] = include_str!("templates/stories.js").into();
    }
    if !run.plan.promises.pulses
        && run.plan.correct().iter().all(|node| run.history.pulses(node).is_empty())
    {
        view["lacks_pulses"] = true.into();
    }
    // No text of the page can hold the hash of the page, so no other script can have this nonce.
    if !view["scene"].is_null() {
        view["nonce"] = blake3::hash(view.to_string().as_bytes()).to_hex().as_str().into();
    }
    templates::fill("report.html", &view)
}

/// The files beside the report that have something in them.
fn files(run: &JudgedRun<'_>, dir: &RunDir) -> Vec<String> {
    let of_node = |node| [dir.log(node, false), dir.log(node, true), dir.stderr(node)];
    let all = [dir.topology(), dir.trace(), dir.pcap(), dir.states()].into_iter();
    let all = all.chain(run.plan.all().iter().flat_map(of_node));
    let present = all.filter(|path| path.metadata().is_ok_and(|metadata| metadata.len() > 0));
    present
        .filter_map(|path| Some(path.strip_prefix(dir.path()).ok()?.to_str()?.to_owned()))
        .collect()
}
