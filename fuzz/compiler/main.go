//go:build fuzz

// The fuzz target's entry, which lends it the real compiler. fuzz/build.mk links it.
package main

// #include <stdlib.h>
// struct tables;
// int fuzz_main(int argc, char **argv);
import "C"

import (
	"bytes"
	_ "embed"
	"fmt"
	"log"
	"os"
	"runtime"
	"strings"
	"text/template"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/rs/zerolog"

	"pcnd/internal/base/flow"
	"pcnd/internal/config"
	"pcnd/internal/dpdk"
	"pcnd/internal/fastpath/route"
	"pcnd/internal/fastpath/stage"
	"pcnd/internal/fastpath/tables"
)

//go:embed node.yaml
var node string

var (
	configs   = map[string]*config.Config{} // by options
	compilers = map[bool]*tables.Compiler{} // by whether several workers run
)

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func configOf(options string) *config.Config {
	if configs[options] == nil {
		set := map[string]bool{}
		for _, name := range strings.Fields(options) {
			set[name] = true
		}
		var text bytes.Buffer
		must(0, template.Must(template.New("").Parse(node)).Execute(&text, set))
		configs[options] = must(config.Parse("node.yaml", text.Bytes()))
	}
	return configs[options]
}

// open also fills the tables that change outside a version: neighbours, and signalled flows.
func open(shared bool, sockets ...int) {
	cfg := configOf("edge")
	c := must(tables.New("fuzz", cfg.Ports, tables.Options{Hz: stage.Hz(time.Second), Sockets: sockets, Devices: make([]tables.Device, len(cfg.Ports))}))
	compilers[shared] = c
	must(c.Compile(cfg, tables.Traces{}))
	for _, n := range cfg.Neighbours {
		c.Neighbours.Set(route.Neighbour{Port: n.Port, VLAN: n.VLAN, Addr: n.Addr}, n.MAC, uint16(layers.EthernetTypeQinQ))
	}
	add := func(route int) int {
		slot, _ := c.Edge.Flows.Add(must(flow.Parse(fmt.Sprintf("udp,10.2.0.1:1,10.%d.0.1:1", route))))
		return slot
	}
	c.Edge.Flows.Admit(add(3), 800_000)
	c.Edge.Flows.Admit(add(6), 0)
	c.Edge.Flows.Block(add(9))
	anyPort, _ := c.Edge.Flows.Add(must(flow.Parse("udp,10.2.0.1:0,10.6.0.1:2")))
	c.Edge.Flows.Admit(anyPort, 800_000)
}

//export compile
func compile(options *C.char) *C.struct_tables {
	names := C.GoString(options)
	shared := strings.Contains(names, "shared")
	next := must(compilers[shared].Compile(configOf(names), tables.Traces{}))
	return (*C.struct_tables)(next.Ptr())
}

// libFuzzer's timer signals the main thread, and counts only in the one that fuzzes.
func init() { runtime.LockOSThread() }

func main() {
	must(0, dpdk.Init(dpdk.Options{Hugepages: "off", Log: zerolog.Nop()}))
	open(false, dpdk.AnySocket)
	open(true, dpdk.AnySocket, dpdk.AnySocket)
	argv := make([]*C.char, len(os.Args)+1)
	for i, arg := range os.Args {
		argv[i] = C.CString(arg)
	}
	os.Exit(int(C.fuzz_main(C.int(len(os.Args)), &argv[0])))
}
