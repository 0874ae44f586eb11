# A template for one node that does everything. Each condition is one of the OPTIONS in fuzz.h,
# which also says what the checks and the seeds take for granted.
{{$side := or (and .edge "outside") "inside"}}
{{$domain := or (and .two_domains "plain") "default"}}
pcn:
  dscp: [EF]
  competing: [CS5]
  encoding: {{if .baseline}}baseline{{else}}3-in-1{{end}}
  marking: {{if .threshold_only}}threshold{{else if .excess_only}}excess{{else}}both{{end}}
mpls:
  classes:
    - &pcn {dscp: [EF], not_pcn: 4, nm: 6, {{if .baseline}}pm: 7{{else}}thm: 5, etm: 7{{end}}}
    - {not_cm: 0, cm: 1, l4s_not_cm: 2, l4s_cm: 3}
  domains: [{name: plain, classes: [*pcn]}]
ports:
  - {name: west, wire: east}
  - name: east
    mtu: 1500
    domain: {{$domain}}
    meter: &meter {overhead: 24, threshold: {rate: 500kbit, depth: 1000}, excess: {rate: 1Mbit, depth: 1500}}
  - name: core
    mtu: 200
    domain: {{$domain}}
    addresses: [10.0.0.254/16, "2000::fe/16", 10.1.0.1/16, "2001:1::/127", {address: 172.16.7.1/24, vlan: 7}]
    meter: *meter
  - name: shaped
    addresses: [172.16.3.1/24]
    meter: *meter
    queue: &queue
      rate: 400kbit
      burst: 10ms
      buffer: 20000
      pcn_buffer: 3000
      packets: 64
      aqm: {{if .no_aqm}}fifo{{else}}dualpi2{{end}}
      {{- if .no_l4s}}
      l4s: false
      {{- else}}
      l4s_dscp: [45]
      flow_aware_ce: {{or .flow_aware false}}
      {{- end}}
  - {name: access, side: {{$side}}, mtu: 9000, wire: inward, meter: *meter}
  - {name: inward, mtu: 9000, meter: *meter, queue: *queue}
  - {name: gateway, side: {{$side}}, mtu: 576, addresses: [172.16.6.1/24], meter: *meter}
  - {name: customer, mtu: 1500, pseudowire: {push: [300, 301], via: &shaped 172.16.3.2, control_word: true}, meter: *meter}
neighbours: # 2000::2 is never resolved
  - {address: &core 10.0.0.2, mac: &mac "02:00:00:00:00:02"}
  - {address: &tagged 172.16.7.2, mac: *mac}
  - {address: &gateway 172.16.6.2, mac: *mac}
  - {address: *shaped, mac: *mac}
tunnels:
  - {name: four, local: 10.1.0.1, remote: 10.2.0.1}
  - {name: six, local: "2001:1::", remote: "2002:1::", alarms: false}
labels:
  - {in: 16, swap: [116]}
  - {in: 17, swap: [117], via: *core, payload: ip}
  - {in: 18, swap: [1180, 1181, 118], via: *tagged, ttl: pipe}
  - {in: 19, swap: [119], via: *shaped, l_lsp: *pcn}
  - {in: 20, swap: [120], via: *shaped, payload: ip}
  - {in: 21, swap: [1210, 121], via: *gateway}
  - {in: 22, swap: [122], port: east, payload: ethernet}
  - {in: 23, swap: [123], via: "2000::2"}
  - {in: 24, pop: ip}
  - {in: 25, pop: ip, diffserv: uniform, copy_ecn: false}
  - {in: 26, pop: ip, diffserv: short-pipe, ttl: pipe}
  - {in: 27, pop: ip, via: *core, inner_ecn: pcn}
  - {in: 28, pop: ip, via: *shaped, diffserv: short-pipe, ttl: pipe}
  - {in: 29, pop: ip, via: *gateway}
  - {in: 30, pop: ip, port: customer, inner_ecn: e2e}
  - {in: 31, pop: ip, l_lsp: *pcn, diffserv: uniform}
  - {in: 32, pop: ethernet, port: customer}
  - {in: 33, pop: ethernet, port: customer, control_word: true}
  - {in: 34, pop: mpls}
  - {in: 35, payload: ip, paths: [{via: *core, swap: [135]}, {via: *tagged, swap: [implicit-null], weight: 2}]}
  - {in: 36, pop: ip, paths: [{via: *core}, {via: *gateway}]}
  - {in: 39, pop: mpls, via: *core, diffserv: uniform}
routes: # 0 is the core's subnet, and 1 holds its own addresses
{{- range $f := 2}}{{$p := or (and $f "'20%02x::/16'") "10.%d.0.0/16"}}
  - {prefix: {{printf $p 2}}, via: *tagged}
  - {prefix: {{printf $p 3}}, via: *shaped}
  - {prefix: {{printf $p 4}}, via: *gateway}
  - {prefix: {{printf $p 5}}, push: [205]}
  - {prefix: {{printf $p 6}}, push: [206], via: *core}
  - {prefix: {{printf $p 7}}, push: [207, 2070], via: *core, entropy: true}
  - {prefix: {{printf $p 8}}, push: [208], via: *shaped, l_lsp: *pcn, ttl: pipe}
  - {prefix: {{printf $p 9}}, push: [91, 92, 93, 94, 95, 96, 97, 98], via: *shaped}
  - {prefix: {{printf $p 10}}, tunnel: four, via: *core}
  - {prefix: {{printf $p 11}}, tunnel: six, via: *tagged}
  - {prefix: {{printf $p 12}}, tunnel: four}
  - {prefix: {{printf $p 13}}, paths: [{via: "2000::2"}, {via: *core, push: [213]}, {via: *tagged}]}
  - {prefix: {{printf $p 14}}, push: [214], via: *gateway}
  - {prefix: {{printf $p 15}}, port: east}
{{- end}}
ingress:
  ecn_capable: {{if .drop_ecn}}drop{{else if .drop_ce}}drop-ce{{else}}tunnel{{end}}
  unadmitted: {{if .drop_unadmitted}}drop{{else}}remark{{end}}
  not_pcn: {{if .police_not_pcn}}police{{else}}pass{{end}}
  over_rate: {{if .drop_over_rate}}drop{{else}}remark{{end}}
  {{if .implicit}}implicit: {rate: 100kbit}{{end}}
  burst: 5ms
  max_flows: 8
  flows: [{proto: udp, src_port: 1, rate: 800kbit}, {proto: udp, src_port: 2}, {src: 10.3.0.0/16}]
  aggregates:
    - {name: near, egress: e, prefixes: [10.0.0.0/14, "2000::/14"]}
    - {name: far, egress: e, prefixes: [10.4.0.0/14, "2004::/14"]}
egress:
  aggregates:
    - {name: labelled, labels: [25, 29], tunnels: [four]}
    - {name: bare, prefixes: [10.0.0.0/13, "2000::/13"]}
