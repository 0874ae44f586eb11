# An edge router whose routes and labels come from FRR, with east.conf. docs/linux.md walks through it.
#   192.0.2.0/24 -- west -- core -- east -- 198.51.100.0/24
node: east
dpdk: {idle: sleep}
pcn: {dscp: [EF]}
mpls:
  classes:
    - {dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}
    - {dscp: [CS6], tc: 3}
ports:
  - {name: site, device: eth1, host: site0, side: outside}
  - name: core
    device: eth2
    host: core0
    meter: {threshold: {rate: 40Mbit}, excess: {rate: 50Mbit}}
ingress:
  flows:
    - {dst: 192.0.2.0/24, proto: udp, dst_port: 6000}
