# Three members of etcd go through a partition, the death of their leader, and a jump of its clock.
nodes: 3
f: 1
d: 200ms                       # roomy, so that a busy host stays inside the model
cycle: 2600ms
network: {delay: 5ms, jitter: 2ms}
protocol:
  daemon:
    - etcd
    - --name=n{{ id }}
    - --data-dir={{ dir }}/data
    - --listen-client-urls=http://127.0.0.1:2379
    - --advertise-client-urls=http://127.0.0.1:2379
    - --listen-peer-urls=http://{{ ip }}:2380
    - --initial-advertise-peer-urls=http://{{ ip }}:2380
    - --initial-cluster={% for node in nodes %}n{{ node.id }}=http://{{ node.ip }}:2380,{% endfor %}
    - --pre-vote
  ready: {tcp: 2379}
  probe:                       # writes a new key through this member
    command: [etcdctl, --command-timeout=1s, --dial-timeout=1s, -w, json, put, "{{ id }}/{{ count }}", x]
    every: 500ms
  events:
    - match: '(elected leader|changed leader from \w+ to) (?P<who>\w+) at term (?P<term>\d+)'
      commit: {key: "term {{ term }}", value: "{{ who }}"}
    - match: 'became leader at term'
      role: leader
    - match: '"revision":(?P<revision>\d+)'   # no two acknowledged writes may get one revision
      commit: {key: "revision {{ revision }}", value: "{{ id }}/{{ count }}"}
faults:
  - {at: 8s, for: 5s, partition: [[leader]]}
  - {at: 23s, for: 3s, kill: leader}
  - {at: 36s, clock: {nodes: leader, jump: 1h}}
duration: 50s
spec: {commits: {agree: true, every: 5s}, converge_within: 4s}
