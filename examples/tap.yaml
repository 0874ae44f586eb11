# A marking wire between two TAP devices, which needs root. docs/marking.md puts a
# host on each end, and sends traffic from west to east for it to mark.
dpdk:
  idle: sleep # spare the CPU while there is no traffic

pcn:
  dscp: [EF]

ports:
  - name: west
    device: net_tap0,iface=pcn-west
    wire: east
  - name: east
    device: net_tap1,iface=pcn-east
    meter:
      threshold: {rate: 8Mbit}
      excess: {rate: 10Mbit}
