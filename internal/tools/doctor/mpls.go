package doctor

import (
	"pcnd/internal/config"
)

// checkMPLS looks at what Linux needs to hold a routing daemon's labels. It never switches them itself.
func (c *checker) checkMPLS() {
	if !config.AnyHost(c.Ports) {
		return
	}
	const labels = "/proc/sys/net/mpls/platform_labels"
	if !c.Exists(labels) || !c.Exists("/sys/module/mpls_iptunnel") {
		c.add("mpls", Warn, `printf 'mpls_router\nmpls_iptunnel\n' >/etc/modules-load.d/pcnd-mpls.conf && modprobe -a mpls_router mpls_iptunnel`,
			"the modules mpls_router and mpls_iptunnel are not both loaded, so a routing daemon can give pcnd routes but no labels")
	}
	if n := c.Number(labels); n < config.MaxLabel {
		c.add("mpls", Warn, "echo net.mpls.platform_labels=1048575 >/etc/sysctl.d/60-pcnd-mpls.conf && sysctl -p /etc/sysctl.d/60-pcnd-mpls.conf",
			"net.mpls.platform_labels is %d, and Linux takes only incoming labels below that", max(n, 0))
	}
	c.okIfSilent("mpls", "Linux can hold labels for the ports with a host")
}
