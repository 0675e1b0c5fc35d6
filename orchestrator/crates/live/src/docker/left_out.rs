//! Tells from a program's last lines on stderr that its container lacks something which this host has.

use std::path::Path;

use pulse_scenario::local::find_program;

use super::bundle::Bundle;

const NOT_THERE: [&str; 5] = ["no such file", "not found", "cannot find", "enoent", "nosuchfile"];
/// A container has these folders of its own, so they are never left out.
const OF_THE_SYSTEM: [&str; 3] = ["/proc", "/sys", "/dev"];

/// The missing path, as `files` would take it.
pub(crate) fn left_out(bundle: &Bundle, stderr: &[String]) -> Option<String> {
    let complains =
        |line: &&String| NOT_THERE.iter().any(|words| line.to_lowercase().contains(words));
    let lacks = |path: &Path| {
        bundle.workdir.join(path).is_file()
            && !bundle.holds(path)
            && !OF_THE_SYSTEM.iter().any(|folder| path.starts_with(folder))
    };
    stderr.iter().rev().filter(complains).find_map(|line| {
        let quoted = line.split(['"', '\'', '`']).skip(1).step_by(2);
        let words = line.split(|c: char| c.is_whitespace() || "\"'`:(),".contains(c));
        let file = quoted.chain(words).find(|word| lacks(Path::new(word))).map(str::to_owned);
        // A shell reports a missing program in these words.
        let command = line.strip_suffix(": not found").or(line.strip_suffix(": command not found"));
        let program = command
            .and_then(|before| find_program(before.rsplit(' ').next()?, &bundle.workdir).ok());
        file.or(program
            .filter(|program| lacks(program))
            .map(|program| program.display().to_string()))
    })
}
