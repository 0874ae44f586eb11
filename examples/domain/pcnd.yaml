# The edge node of a site. The three differ only in node and api.listen, which PCND_ variables replace.
# Depths and buffers are long, as all share one CPU, and SIPp sends for all its calls at once.
node: london
dpdk: {idle: sleep}
pcn: {dscp: [EF]}
ports:
  - {name: phones, device: to-phones, side: outside, wire: wan}
  - name: wan
    device: to-wan
    meter:                                     # a call is 85.6 kbit/s here
      threshold: {rate: 2.1Mbit, depth: 100ms} # above 24 calls, admit no more
      excess: {rate: 2.8Mbit, depth: 100ms}    # above 32, end some
    queue: {rate: 4Mbit, pcn_buffer: 100ms, burst: 50ms}
sites:
  - {name: london, prefixes: [10.1.0.0/16], api: "https://10.1.0.1:7070"}
  - {name: paris, prefixes: [10.2.0.0/16], api: "https://10.2.0.1:7070"}
  - {name: rome, prefixes: [10.3.0.0/16], api: "https://10.3.0.1:7070"}
api:
  listen: 10.1.0.1:7070
  token_file: tokens
  tls: {cert: node.pem, key: node.key, ca: node.pem}
monitor: {listen: "127.0.0.1:8080"}
calls: {silence: 5s}
