nodes: 7
f: 1
duration: 30s
drift: 100ppm
clocks: {0-3: 0ppm}            # four servers with true time, and three clients
offset_within: 300ms
offsets: {0-3: 0}
protocol:
  daemon: [chronyd, -U, -u, nobody, -4, -d, -f, "{{ dir }}/chrony.conf"]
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
      {% endfor %}{% endif %}
adversaries: {3: {name: falseticker, by: 500ms}}
spec: {clock: {precision: 20ms, accuracy: 20ms}, converge_within: 15s}
