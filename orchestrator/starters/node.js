// A Pulsebed core: pulse synchronization by relaying rounds, after Srikanth and Toueg.
//
// It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
// clock of its own. Print anything else with console.error.
"use strict";

let config;
// All that changes. The testbed may corrupt it; a name that ends in _ns is a time.
let state;

function wish(round) {
  state.wished = Math.max(state.wished, round);
  return { send: [{ to: "all", message: { type: "wish", round: state.wished } }] };
}

const handlers = {
  init(request) {
    config = request;
    state = {
      round: 0, // of the last pulse
      wished: 0, // the highest round that this node has asked for
      highest: Array(config.n).fill(0), // the same for each node, as far as it has heard
      due_ns: request.now_ns + config.cycle_ns,
    };
  },

  timer({ now_ns }) {
    if (now_ns < state.due_ns) return { wake_ns: state.due_ns };
    // Said again until the pulse, for peers that missed it.
    return { ...wish(state.round + 1), wake_ns: now_ns + 4 * config.d_ns };
  },

  message({ now_ns, from, message }) {
    state.highest[from] = Math.max(state.highest[from], message.round);
    const ranked = [...state.highest].sort((a, b) => b - a);
    // If f + 1 nodes want a round, a correct one does.
    const answer = ranked[config.f] > state.wished ? wish(ranked[config.f]) : {};
    // If n - f do, all will soon hear f + 1.
    const agreed = ranked[config.n - config.f - 1];
    if (agreed <= state.round) return answer;
    state.round = agreed;
    state.due_ns = now_ns + config.cycle_ns;
    return { ...answer, pulse: { round: state.round }, wake_ns: state.due_ns };
  },

  get_state: () => ({ state }),

  set_state(request) {
    state = request.state;
  },
};

let unfinished = "";
process.stdin.setEncoding("utf8").on("data", (chunk) => {
  const lines = (unfinished + chunk).split("\n");
  unfinished = lines.pop();
  for (const request of lines.map((line) => JSON.parse(line))) {
    console.log(JSON.stringify(handlers[request.op]?.(request) ?? {}));
  }
});
