# The control for chrony.yaml: every server is half a second fast, so the clients must follow them.
nodes: 7
f: 1
d: 200ms                       # roomy, so that a busy host stays inside the model
cycle: 2600ms
duration: 20s
network: {delay: 5ms, jitter: 2ms}
drift: 100ppm
clocks: {0-3: 0ppm}            # the servers keep true time
offset_within: 300ms
offsets: {0-3: 0}
protocol:
  daemon: [chronyd, -U, -u, nobody, -4, -d, -f, "{{ dir }}/chrony.conf"]
  codec: ntp
  write:
    chrony.conf: |
      pidfile {{ dir }}/pid
      cmdport 0
      bindcmdaddress /
      makestep 0.01 3
      {% if id < 4 %}
      allow
      local stratum 1
      {% else %}{% for node in nodes[:4] %}
      server {{ node.ip }} iburst minpoll -2 maxpoll -2
      {% endfor %}minsources 2
      {% endif %}
adversaries: {0-3: {name: falseticker, by: 500ms}}
spec: {clock: {precision: 20ms, accuracy: 20ms}, converge_within: 12s}
expect: fail
