# A label switching router whose routes and labels come from FRR, with core.conf. docs/linux.md walks through it.
#   192.0.2.0/24 -- west -- core -- east -- 198.51.100.0/24
node: core
dpdk: {idle: sleep}
pcn: {dscp: [EF]}
mpls:
  classes:
    - {dscp: [EF], not_pcn: 4, nm: 5, thm: 6, etm: 7}
    - {dscp: [CS6], tc: 3}
ports:
  - name: west
    device: eth1
    host: west0
    meter: {threshold: {rate: 40Mbit}, excess: {rate: 50Mbit}}
  - name: east
    device: eth2
    host: east0
    meter: {threshold: {rate: 40Mbit}, excess: {rate: 50Mbit}}
