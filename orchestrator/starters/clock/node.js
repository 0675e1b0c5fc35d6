// A Pulsebed core: clock synchronization by a fault-tolerant midpoint.
//
// It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
// clock of its own. Print anything else with console.error.
"use strict";

let config;
// All that changes. The testbed may corrupt it; a name that ends in _ns is a time.
let state;

const handlers = {
  init(request) {
    config = request;
    state = {
      // How far each node's clock is ahead of this timer.
      ahead_ns: Array(config.n).fill(request.wall_ns - request.now_ns),
      due_ns: request.now_ns,
    };
  },

  timer({ now_ns }) {
    if (now_ns < state.due_ns) return { wake_ns: state.due_ns };
    // Without the f lowest and the f highest, what is left lies among correct clocks.
    const ranked = [...state.ahead_ns].sort((a, b) => a - b);
    state.ahead_ns[config.id] = Math.floor((ranked[config.f] + ranked.at(-1 - config.f)) / 2);
    state.due_ns = now_ns + config.cycle_ns;
    const clock_ns = now_ns + state.ahead_ns[config.id];
    return {
      clock: { value_ns: clock_ns }, // it runs on with the timer until it is set again
      send: [{ to: "all", message: { type: "time", clock_ns } }],
      wake_ns: state.due_ns,
    };
  },

  message({ now_ns, from, message }) {
    const usual_delay_ns = Math.floor((config.d_min_ns + config.d_ns) / 2);
    if (from !== config.id) state.ahead_ns[from] = message.clock_ns + usual_delay_ns - now_ns;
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
