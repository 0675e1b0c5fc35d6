format: 1
name: stored
nodes: 3
f: 1
d: 200ms
cycle: 2600ms
duration: 10s
seed: 1
offset_within: 5ms
protocol:
  daemon: [sh, "{{ dir }}/start.sh"]
  write:
    start.sh: "echo up {% if id == 1 %}as chief{% endif %}\nfor round in 1 2 3 4 5 6 7 8 9 10 11 12; do sleep 1; echo decided $round; done\n"
  ready: {log: up}
  events:
    - {match: "decided (?P<round>\\d+)", commit: [{"key":"{{ round }}","value":true}]}
    - {match: "as chief", role: "chief"}
  files: [sleep]
  workdir: .
faults: [{at: 500ms, for: 1s, kill: [chief]}]
spec: {converge_within: 2s, rejoin_within: 2000ms, clock: {accuracy: 20ms}, commits: {every: 3s}}
