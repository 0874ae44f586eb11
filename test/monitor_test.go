package test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"pcnd/internal/base/capture"
	"pcnd/internal/base/frame"
	"pcnd/internal/testenv/lab"
)

var screenshot = flag.String("screenshot", "", "write a picture of the demo's page to this `file`")

var pageURL = regexp.MustCompile(`http://127\.0\.0\.1:\d+`)

func showing(text string) func(string) bool {
	return func(got string) bool { return strings.Contains(got, text) }
}

func TestHealthAndMetricsOnEveryListener(t *testing.T) {
	at, apiAt := freeAddress(t), freeAddress(t)
	d := lab.NewDaemon(t, quietNode+fmt.Sprintf("monitor: {listen: %q}\napi: {listen: %q}\n", at, apiAt)).Start()
	for _, c := range []httpClient{tcpClient(t, at), tcpClient(t, apiAt), socketClient(t, d)} {
		lab.WantText(t, c.get("/healthz"), "ok")
		lab.WantText(t, c.get("/readyz"), "ok")
		lab.WantText(t, c.get("/metrics"), `pcnd_port_link_up{port="east"} 1`, "process_resident_memory_bytes")
	}

	lab.NewDaemon(t, quietPorts, "--monitor", at).Launch().Wait(1, "choose another monitor.listen or --monitor")
	lab.Pcnd(t, d.Dir, 2, "run", "-c", d.ConfigFile, "--monitor", "9430").WantStderr("such as 127.0.0.1:9430")
	d.Stop()
}

func TestMonitorPage(t *testing.T) {
	b := newBrowser(t)
	calls := filepath.Join(lab.Dir(t), "calls.pcap")
	must(t, capture.WriteFile(calls, 1, func(int) frame.Frame { return frame.Frame{Data: datagram(1, 0xba, 200).Bytes()} }))
	const config = `
pcn: {dscp: [EF]}
ports:
  - {name: west, device: "net_pcap0,rx_pcap=%s,infinite_rx=1", wire: "<b>x"}
  - {name: "<b>x", device: "net_null1,no-rx=1", queue: {rate: 10Mbit}, %s}
`
	d := lab.NewDaemon(t, fmt.Sprintf(config, calls, ""), "--monitor", "127.0.0.1:0").Start()
	b.open(pageURL.FindString(d.Log()))
	b.await("#links", showing("No link is metered"))

	d.WriteConfig(fmt.Sprintf(config, calls, "meter: {threshold: {rate: 1Mbit}, excess: {rate: 2Mbit}}"))
	d.Pcnd(0, "reload")
	b.await("#links h2", showing("Link <b>x"))
	b.await(".etm strong", regexp.MustCompile(`^[1-9]\d\.|^100`).MatchString)
	first := b.await("#tables", regexp.MustCompile(`<b>x\tPCN\t[\d.]+ .bit/s\t[\d.]+ ms[^$]*pcn_queue_full`).MatchString)
	b.await("#tables", func(now string) bool { return now != first })
	if markup := b.text("b"); markup != "" {
		t.Errorf("the port's name became an element that holds %q", markup)
	}
	d.Pcnd(0, "set", "<b>x", "excess", "3Mbit")
	b.await("#links svg", showing("excess 3 Mbit/s"))

	lab.WantText(t, b.text("#state"), "live")
	d.Stop()
	b.await(".disconnected #state", showing("disconnected"))
}

func TestMonitorPageOfTheDemo(t *testing.T) {
	b := newBrowser(t)
	demo := lab.Command(t, lab.Dir(t), "demo", "--duration", "90s")
	lines := startLines(t, demo)
	defer func() {
		must(t, demo.Process.Signal(syscall.SIGTERM))
		must(t, demo.Wait())
	}()
	lines.Scan()
	url := pageURL.FindString(lines.Text())
	lab.WantText(t, tcpClient(t, strings.TrimPrefix(url, "http://")).get("/metrics"), `pcnd_port_link_up{node="core",port="east"} 1`)
	b.open(url)
	b.await("main", regexp.MustCompile(`(?s)Link core: east.*ingress: calls\tegress\t(admit|block)`).MatchString)

	if *screenshot != "" {
		b.call("Emulation.setDeviceMetricsOverride", `{"width": 1200, "height": 880, "deviceScaleFactor": 1, "mobile": false}`)
		b.await("#links svg", showing("excess 1.25 Mbit/s"))
		b.await("#links svg", showing("−50 s"))
		must(t, os.WriteFile(*screenshot, b.call("Page.captureScreenshot", `{}`).Data, 0o644))
	}
}
