# The device under test for rfc2544.lua: a wire that marks what leaves by "east".
# Write your own devices and CPU. docs/performance.md describes the set-up.
dpdk:
  workers: [1]

pcn:
  dscp: [EF]

ports:
  - name: west
    device: "0000:3b:00.0" # cabled to the port that Pktgen sends from
    wire: east
  - name: east
    device: "0000:3b:00.1" # cabled to the port that Pktgen receives on
    # The script sets both rates for each trial. It counts frames without
    # overhead, and takes the depths to be small beside a trial.
    meter:
      threshold: {rate: 2Gbit, depth: 1ms}
      excess: {rate: 4Gbit, depth: 20ms}
