package test

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
	"pcnd/internal/tools/doctor"
)

func deployFile(t *testing.T, name string) string {
	return lab.ReadFile(t, filepath.Join(testenv.Root(t), "deploy", name))
}

func TestSystemdHearsOfEachState(t *testing.T) {
	d := lab.NewDaemon(t, quietNode)
	path := filepath.Join(d.Dir, "notify")
	socket, err := net.ListenUnixgram("unixgram", &net.UnixAddr{Name: path})
	must(t, err)
	defer func() { must(t, socket.Close()) }()
	must(t, socket.SetReadDeadline(time.Now().Add(lab.Patience)))
	heard := make(chan string, 4096)
	go func() {
		defer close(heard)
		for message := make([]byte, 256); ; {
			n, err := socket.Read(message)
			if err != nil {
				return
			}
			heard <- string(message[:n])
		}
	}()
	expect := func(pattern string) {
		t.Helper()
		got := <-heard
		for got == "WATCHDOG=1" && got != pattern {
			got = <-heard
		}
		if !regexp.MustCompile("^" + pattern + "$").MatchString(got) {
			t.Fatalf("systemd got %q, want %q", got, pattern)
		}
	}
	const ready, reloading = "READY=1\nSTATUS=forwarding", `RELOADING=1\nMONOTONIC_USEC=\d+\n?`

	d.Cmd.Env = append(d.Cmd.Env, "NOTIFY_SOCKET="+path, "WATCHDOG_USEC=200000")
	d.Launch()
	expect(ready)
	expect("WATCHDOG=1")
	d.Pcnd(0, "reload")
	expect(reloading)
	expect(ready)
	d.WriteConfig("ports: 7")
	d.Pcnd(2, "reload")
	expect(reloading)
	expect(ready + "; the last reload was refused")
	d.Stop()
	expect("STOPPING=1\nSTATUS=stopping")
}

func TestSystemdAcceptsTheUnit(t *testing.T) {
	testenv.NeedTool(t, "systemd-analyze")
	unit := writeFile(t, t.TempDir(), "pcnd.service", strings.ReplaceAll(deployFile(t, "pcnd.service"), "/usr/bin/pcnd", lab.Binary(t)))
	// An unknown key or a bad value is only a warning.
	if r := lab.Run(t, exec.Command("systemd-analyze", "verify", "--man=no", unit), 0); strings.Contains(r.Stderr, "pcnd.service") {
		t.Error(r.Stderr)
	}
}

func TestSampleAndKernelPortsRunWithTheUnitsCapabilities(t *testing.T) {
	testenv.NeedTool(t, "setpriv")
	ns := lab.NewNamespace(t)
	ns.IP("link add left type veth peer name right")
	set := regexp.MustCompile(`CapabilityBoundingSet=(.*)`).FindStringSubmatch(deployFile(t, "pcnd.service"))[1]
	set = "-all" + strings.NewReplacer("cap_", ",+", " ", "").Replace(strings.ToLower(set))
	for _, config := range []string{
		deployFile(t, "pcnd.yaml"),
		idleSleep + "ports: [{name: west, device: left, wire: east}, {name: east, device: right}]",
	} {
		d := lab.NewDaemon(t, config)
		confined := exec.Command("setpriv", append([]string{"--no-new-privs", "--bounding-set", set}, d.Cmd.Args...)...)
		d.Cmd.Path, d.Cmd.Args, d.Namespace = confined.Path, confined.Args, ns
		d.Start().Pcnd(0, "reload")
		d.Stop()
	}
}

func TestDoctorAgreesWithRun(t *testing.T) {
	for config, exit := range map[string]int{
		quietNode:                              0,
		"dpdk: {workers: [1000]}" + quietPorts: 1,
		"ports: [{name: a, device: 'ffff:ff:1f.7', wire: b}, {name: b, device: net_null0}]": 1,
		"ports: [{name: a, device: pcnd-absent, wire: b}, {name: b, device: net_null0}]":    1,
		"ports: [{name: a, device: net_tap0, wire: b}, {name: b, device: net_null0}]":       1,
		"ports: [{name: a, wire: b}, {name: b}]":                                            2,
	} {
		d := lab.NewDaemon(t, config, "--duration", "10ms")
		lab.Run(t, lab.WithoutRoot(d.Cmd), exit)
		r := runWithoutRoot(t, d.Dir, exit, "doctor", "--json", "-c", d.ConfigFile)
		if exit == 2 {
			continue
		}
		report := lab.Decode[doctor.Report](t, r.Stdout)
		mendable := slices.ContainsFunc(report.Findings, func(f doctor.Finding) bool { return f.Status == doctor.Fail && f.Fix != "" })
		if report.Ready != (exit == 0) || mendable == report.Ready {
			t.Errorf("%s\ngives %+v", config, report)
		}
	}
}

func TestPackageHoldsAWorkingInstallation(t *testing.T) {
	testenv.NeedTool(t, "dpkg-shlibdeps")
	testenv.NeedTool(t, "man")
	dir := t.TempDir()
	output := func(name string, args ...string) lab.Result {
		t.Helper()
		cmd := exec.Command(name, args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "MAINTAINER=pcnd", "MANWIDTH=200")
		return lab.Run(t, cmd, 0)
	}
	deb := strings.TrimSpace(output(filepath.Join(testenv.Root(t), "scripts", "deb.sh"), lab.Binary(t), dir).Stdout)
	depends := output("dpkg-deb", "--field", deb, "Depends").Stdout
	lab.WantText(t, depends, "librte-eal", "librte-mempool-ring", "librte-net-tap")
	output("dpkg-query", append([]string{"--show"}, regexp.MustCompile(`librte-[\w-]+`).FindAllString(depends, -1)...)...)
	output("dpkg-deb", "--contents", deb).WantStdout("system/pcnd.service", "completions/pcnd", "docs/deploy.md")
	output("dpkg-deb", "--info", deb, "conffiles").WantStdout("/etc/pcnd/pcnd.yaml")

	output("dpkg-deb", "--extract", deb, "root")
	output(filepath.Join(dir, "root/usr/bin/pcnd"), "check", "-c", "root/etc/pcnd/pcnd.yaml")
	page := output("man", "--warnings", "--local-file", "root/usr/share/man/man1/pcnd.1.gz")
	page.WantStdout("pcnd doctor [-c FILE]", "pcnd flow request", "--duration", "EXIT STATUS")
	if strings.Contains(page.Stderr, "troff") {
		t.Error(page.Stderr)
	}
}
