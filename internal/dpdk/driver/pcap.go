package driver

import (
	"fmt"
	"io"
	"os"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/pcapgo"
)

// openPcap makes room for the packets that net_pcap holds in mbufs to replay them for ever.
func openPcap(g generic) (driver, error) {
	if g.device.Number("infinite_rx") == 0 {
		return g, nil
	}
	for _, path := range g.device.Values("rx_pcap") {
		n, err := countPackets(path)
		if err != nil {
			return nil, fmt.Errorf("read %s: %w; rx_pcap must name a pcap or pcapng file", path, err)
		}
		g.options.ExtraMbufs += n
	}
	return g, nil
}

func countPackets(path string) (int, error) {
	file, err := os.Open(path)
	if err != nil {
		return 0, err
	}
	defer func() { _ = file.Close() }()
	var r gopacket.ZeroCopyPacketDataSource
	if r, err = pcapgo.NewReader(file); err != nil {
		if r, err = pcapgo.NewNgReader(io.NewSectionReader(file, 0, 1<<62), pcapgo.DefaultNgReaderOptions); err != nil {
			return 0, err
		}
	}
	for n := 0; ; n++ {
		if _, _, err := r.ZeroCopyReadPacketData(); err != nil {
			return n, nil // the driver too stops at a damaged record
		}
	}
}
