package test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"pcnd/internal/config"
	"pcnd/internal/testenv"
	"pcnd/internal/testenv/lab"
)

type podProbe struct {
	Get struct{ Path, Port string } `yaml:"httpGet"`
}

type podContainer struct {
	Command []string
	Ports   []struct {
		Name   string
		Number uint16 `yaml:"containerPort"`
	}
	Resources struct{ Limits map[string]string }
	Startup   podProbe `yaml:"startupProbe"`
	Liveness  podProbe `yaml:"livenessProbe"`
	Readiness podProbe `yaml:"readinessProbe"`
}

func readManifest(t *testing.T) (configText string, c podContainer) {
	var configMap struct{ Data map[string]string }
	var daemonSet struct {
		Spec struct {
			Template struct {
				Spec struct{ Containers []podContainer }
			}
		}
	}
	documents := yaml.NewDecoder(strings.NewReader(deployFile(t, "kubernetes.yaml")))
	must(t, documents.Decode(&configMap))
	must(t, documents.Decode(&daemonSet))
	return configMap.Data["pcnd.yaml"], daemonSet.Spec.Template.Spec.Containers[0]
}

func TestDaemonSetGivesItsConfigTheDevicesThatItRequests(t *testing.T) {
	text, c := readManifest(t)
	// The SR-IOV device plugin names a variable after each resource.
	devices, addresses := map[string]string{}, []string{"0000:3b:02.0", "0000:3b:0a.0"}
	for resource := range c.Resources.Limits {
		if strings.Contains(resource, "/") {
			name := "PCIDEVICE_" + strings.ToUpper(strings.NewReplacer(".", "_", "/", "_").Replace(resource))
			devices[name] = addresses[len(devices)]
		}
	}
	for _, m := range regexp.MustCompile(`export (\w+)="\$\{(\w+):\?\}"`).FindAllStringSubmatch(c.Command[2], -1) {
		t.Setenv(m[1], devices[m[2]])
	}
	cfg, err := config.Parse("pcnd.yaml", []byte(text))
	must(t, err)
	must(t, cfg.RequireDevices())
	if len(cfg.Warnings) > 0 {
		t.Error(cfg.Warnings)
	}
	for _, probe := range []podProbe{c.Startup, c.Liveness, c.Readiness} {
		if at := cfg.Monitor.Listen; probe.Get.Port != c.Ports[0].Name || c.Ports[0].Number != at.Port() || !at.Addr().IsUnspecified() {
			t.Errorf("%+v on %+v does not reach %v", probe, c.Ports, at)
		}
	}
}

func TestDaemonSetsProbesAreAnswered(t *testing.T) {
	text, c := readManifest(t)
	d, address := lab.NewDaemon(t, text), freeAddress(t)
	d.Cmd.Env = append(d.Cmd.Env, "PCND_MONITOR_LISTEN="+address, "PCND_DPDK_HUGEPAGES=off", "PCND_DPDK_IDLE=sleep",
		"PCND_PORTS_0_DEVICE=net_null0,no-rx=1", "PCND_PORTS_1_DEVICE=net_null1,no-rx=1")
	d.Start()
	for _, probe := range []podProbe{c.Startup, c.Liveness, c.Readiness} {
		testenv.Eventually(t, probe.Get.Path+" to succeed", func() bool {
			return tcpClient(t, address).do("GET "+probe.Get.Path, "").status == http.StatusOK
		})
	}
	d.Stop()
}
