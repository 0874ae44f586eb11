# An interior node as a bump in the wire: it marks EF traffic that leaves by "east".
# The null devices run anywhere, but their frames are not IP, so none is marked.
# For real traffic, write PCI addresses or kernel interface names, or see tap.yaml.
pcn:
  dscp: [EF]

ports:
  - name: west
    device: net_null0
    wire: east
  - name: east
    device: net_null1
    meter:
      threshold: {rate: 40Mbit, depth: 64kB, trigger: 32kB} # above it, all packets become ThM
      excess: {rate: 50Mbit, depth: 10ms}                   # the traffic above it becomes ETM
