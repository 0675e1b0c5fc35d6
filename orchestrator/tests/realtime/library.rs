//! The built-in protocols beside the default one, in real time.

use crate::harness::{backends, lock_machine};
use crate::support::TestDir;

#[test]
fn each_bears_an_attack_on_every_backend() {
    let _lock = lock_machine();
    let dir = TestDir::new();
    let faces = "{name: script, faces: [{to: 0, by: -2d}, {to: 1, set: {round: old + 1}}]}";
    for (protocol, adversary) in
        [("srikanth-toueg", "liar"), ("fastsync", "equivocate"), ("lynch-welch", faces)]
    {
        let keys = "nodes: 4, d: 50ms, duration: 5 cycles, spec: {agree_on: round}";
        let topology = format!("{{{keys}, protocol: {protocol}, adversaries: {{3: {adversary}}}}}");
        dir.write(&format!("all/{protocol}.yaml"), topology);
    }
    for backend in backends() {
        let run = dir.run(&format!("run all --backend {backend} --jobs 3"));
        run.exits(0).says("3 of 3 runs went as expected");
    }
}
