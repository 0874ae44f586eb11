package config

import (
	"fmt"
	"net/netip"
	"testing"
)

func site(name, prefixes string) string {
	return fmt.Sprintf("{name: %s, prefixes: [%s], api: 'unix:///%[1]s'}, ", name, prefixes)
}

var threeSites = site("a", "10.1.0.0/16") + site("b", "10.2.0.0/16, '2001:db8:2::/48'") + site("c", "10.3.0.0/16")

func TestSitesGiveAggregatesWhoseNamesAgree(t *testing.T) {
	a := mustParse(t, edgeOn+"node: a\nsites: ["+threeSites+"]\ningress: {aggregates: {name: own, egress: d, prefixes: 10.2.9.0/24}}")
	c := mustParse(t, edgeOn+"node: c\nsites: ["+threeSites+"]")
	equal(t, len(a.Ingress.Aggregates), 3)
	equal(t, a.Ingress.Aggregates[2], IngressAggregate{"a-c", "c", []netip.Prefix{netip.MustParsePrefix("10.3.0.0/16")}})
	equal(t, c.Egress.Aggregates[0], EgressAggregate{Name: "a-c", Prefixes: []netip.Prefix{netip.MustParsePrefix("10.1.0.0/16")}, ReportTo: "unix:///a"})
	wantLines(t, a.Warnings)
	equal(t, settings(mustParse(t, printed(t, a.WriteYAML))), settings(a))

	interior := mustParse(t, wire+"node: core\nsites: ["+threeSites+"]")
	equal(t, len(interior.Sites)+len(interior.Ingress.Aggregates), 0)
	deaf := mustParse(t, edgeOn+"node: a\nsites: [{name: a, prefixes: 10.0.0.0/8, api: 'https://10.0.0.1'}]")
	wantLines(t, deaf.Warnings, "sites[0].api: *set api.listen")
}

func TestSiteRefusals(t *testing.T) {
	with := func(more string) string { return edgeOn + "node: a\nsites: [" + threeSites + more + "]\n" }
	for _, c := range [][2]string{
		{edgeOn + "node: A\nsites: [" + threeSites + "]", "this node is not in the list"},
		{with(site("d", "10.2.3.4")), `sites[3].prefixes: 10.2.3.4/32 overlaps 10.2.0.0/16 of site "b"`},
		{with(site("d", "'2001:db8::/32'")), `sites[1].prefixes: *overlaps 2001:db8::/32 of site "d"`},
		{with(site("d", "10.3.0.0/16")), "sites[3].prefixes: *overlaps"},
		{with(site("b", "10.4.0.0/16")), "sites[3].name: *keep only one"},
		{with(site("d", "")), "sites[3].prefixes: is empty"},
		{with("{name: d, prefixes: 10.4.0.0/16, api: 'http://10.4.0.1'}"), "sites[3].api: *use https"},
		{with("") + "ingress: {aggregates: {name: a-b, egress: b, prefixes: 10.9.0.0/16}}", `gives the aggregate "a-b"`},
		{with("") + "egress: {aggregates: {name: x, prefixes: 10.3.0.0/16}}", `gives the aggregate "c-a"`},
	} {
		wantRefused(t, "t.yaml", c[0], c[1])
	}
}
