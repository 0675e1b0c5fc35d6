// A Pulsebed core: each node has its entries committed by a quorum of echoes.
//
// It reads one JSON request a line, and answers each with one JSON line. It has no socket and no
// clock of its own. Print anything else with console.error.
"use strict";

let config;
// All that changes. The testbed may corrupt it; a name that ends in _ns is a time.
let state;

// After a restart it must not use a number twice, so it stores them before it speaks.
const tellAll = (message) => ({ store: state.numbers, send: [{ to: "all", message }] });

const handlers = {
  init(request) {
    config = request;
    state = {
      // Of this node's last entry, and of the last that it echoed for each node.
      numbers: request.stored ?? { proposed: 0, echoed: Array(config.n).fill(0) },
      // By owner, each node's last number and value.
      echoes: Array.from({ length: config.n }, () => Array(config.n).fill([0, 0])),
      due_ns: request.now_ns + config.cycle_ns,
    };
  },

  timer({ now_ns }) {
    if (now_ns < state.due_ns) return { wake_ns: state.due_ns };
    state.due_ns = now_ns + config.cycle_ns;
    const entry = { type: "entry", number: ++state.numbers.proposed, value: now_ns % 1000 };
    return { ...tellAll(entry), wake_ns: state.due_ns };
  },

  message({ from, message: { type, owner, number, value } }) {
    if (type === "entry" && number > state.numbers.echoed[from]) {
      state.numbers.echoed[from] = number;
      return tellAll({ type: "echo", owner: from, number, value });
    }
    if (type !== "echo" || !state.echoes[owner]) return {};
    state.echoes[owner][from] = [number, value];
    // Two such quorums share a correct node, which echoes one value for each number.
    const alike = state.echoes[owner].filter((echo) => echo[0] === number && echo[1] === value);
    return number > 0 && alike.length === config.n - config.f ? { commit: { key: [owner, number], value } } : {};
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
