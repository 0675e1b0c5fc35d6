# The control for ntpsec.yaml: every server is half a second fast, so the clients must follow them.
nodes: 7
f: 1
d: 200ms                       # roomy, so that a busy host stays inside the model
cycle: 2600ms
duration: 24s
network: {delay: 5ms, jitter: 2ms}
drift: 100ppm
clocks: {0-3: 0ppm}            # the servers keep true time
offset_within: 300ms
offsets: {0-3: 0}
protocol:
  daemon: [ntpd, -n, -4, -g, -c, "{{ dir }}/ntp.conf"]
  codec: ntp
  write:
    drift: "0.0\n"             # without a known frequency, ntpd first measures one for five minutes
    ntp.conf: |
      driftfile {{ dir }}/drift
      {% if id < 4 %}
      tos orphan 1 orphanwait 0
      {% else %}{% for node in nodes[:4] %}
      server {{ node.ip }} minpoll 0 maxpoll 0
      {% endfor %}tos minsane 3
      tinker step 0.01
      {% endif %}
adversaries: {0-3: {name: falseticker, by: 500ms}}
spec: {clock: {precision: 20ms, accuracy: 20ms}, converge_within: 18s}
expect: fail
