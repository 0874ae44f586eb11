package doctor

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"pcnd/internal/dpdk/host"
)

func formatCPUs(cpus []int) string {
	var spans []string
	for i := 0; i < len(cpus); i++ {
		first, span := i, strconv.Itoa(cpus[i])
		for i+1 < len(cpus) && cpus[i+1] == cpus[i]+1 {
			i++
		}
		if i > first {
			span += "-" + strconv.Itoa(cpus[i])
		}
		spans = append(spans, span)
	}
	return strings.Join(spans, ",")
}

func (h Host) cpus() host.CPUs {
	return host.CPUs{
		Online: h.CPUList(host.CPUDir + "online"), Isolated: h.CPUList(host.CPUDir + "isolated"),
		Allowed: host.ParseCPUs(h.Field("/proc/self/status", "Cpus_allowed_list:")),
	}
}

// useWorkers returns the command that moves the workers to the last of the choices.
func useWorkers(count int, choices []int) string {
	return "export PCND_DPDK_WORKERS='[" + host.JoinCPUs(choices[max(len(choices)-count, 0):]) + "]' # or set dpdk.workers in the file"
}

func (c *checker) checkCPUs() {
	cpus := c.cpus()
	allowed, isolated := cpus.Allowed, cpus.Isolated
	if len(allowed) == 0 {
		c.add("cpus", Warn, "mount -t proc proc /proc", "not checked: /proc/self/status cannot be read")
		return
	}
	workers := formatCPUs(c.workers)
	if barred := slices.DeleteFunc(slices.Clone(c.workers), c.CanPin); len(barred) > 0 {
		c.add("cpus", Fail, useWorkers(len(c.workers), allowed),
			"this process may use CPU %s, but not %s", formatCPUs(allowed), formatCPUs(barred))
		return
	}
	switch shared := host.Without(c.workers, isolated); {
	case len(host.Without(allowed, c.workers)) == 0:
		c.add("cpus", Warn, useWorkers(max(len(allowed)-1, 1), allowed),
			"the workers take every CPU (%s), so the rest of pcnd interrupts them", workers)
	case len(shared) > 0 && len(isolated) >= len(c.workers):
		c.add("cpus", Warn, useWorkers(len(c.workers), isolated),
			"CPU %s is not isolated, so other tasks can hold up a worker, but %s is", formatCPUs(shared), formatCPUs(isolated))
	case len(shared) > 0:
		all := formatCPUs(slices.Sorted(slices.Values(append(isolated, shared...))))
		c.add("cpus", Warn, bootWith("cpus", fmt.Sprintf("isolcpus=managed_irq,domain,%s nohz_full=%[1]s rcu_nocbs=%[1]s", all)),
			"CPU %s is not isolated, so other tasks can hold up a worker", formatCPUs(shared))
	default:
		c.ok("cpus", "every worker's CPU (%s) is isolated", workers)
	}
	c.checkSiblings(allowed, isolated)
}

func (c *checker) siblings(cpu int) []int {
	return host.Without(c.CPUList(fmt.Sprintf("%scpu%d/topology/thread_siblings_list", host.CPUDir, cpu)), []int{cpu})
}

func (c *checker) checkSiblings(allowed, isolated []int) {
	for _, cpu := range c.workers {
		for _, sibling := range c.siblings(cpu) {
			switch isWorker := slices.Contains(c.workers, sibling); {
			case isWorker && sibling > cpu:
				cores := slices.DeleteFunc(slices.Sorted(slices.Values(append(host.Without(allowed, isolated), isolated...))),
					func(n int) bool { return slices.ContainsFunc(c.siblings(n), func(s int) bool { return s < n }) })
				c.add("siblings", Warn, useWorkers(len(c.workers), cores),
					"the workers on CPU %d and %d are hyperthreads of one core", cpu, sibling)
			case !isWorker && !slices.Contains(isolated, sibling):
				fix := fmt.Sprintf("echo 0 >%scpu%d/online", host.CPUDir, sibling)
				if sibling == 0 { // it cannot go offline
					fix = useWorkers(len(c.workers), host.Without(allowed, c.siblings(0))) + ", away from CPU 0's core"
				}
				c.add("siblings", Warn, fix, "the worker on CPU %d shares its core with other tasks on CPU %d", cpu, sibling)
			}
		}
	}
	c.okIfSilent("siblings", "no worker shares its core with a busy hyperthread")
}

func (c *checker) checkNUMA() {
	nodes := c.List(nodeDir, "node")
	if len(nodes) < 2 {
		c.ok("numa", "the host has one node")
		return
	}
	for _, node := range nodes {
		cpus := c.CPUList(nodeDir + node + "/cpulist")
		far := host.Without(c.workers, cpus)
		used := len(far) < len(c.workers)
		for _, p := range c.ports {
			if p.hardware == "" || fmt.Sprint("node", c.Number(p.hardware+"/numa_node")) != node {
				continue
			}
			used = true
			if len(far) > 0 {
				c.add("numa", Warn, useWorkers(len(c.workers), cpus),
					"port %s is on %s, but the worker on CPU %s is not", p.name, node, formatCPUs(far))
			}
		}
		if dir := nodeDir + node + "/hugepages/"; used && c.usesHugepages() && c.freeMB(dir) < host.LeastHugepageMB {
			c.add("numa", Warn, c.reserve(dir), "%s has a worker or a NIC, but only %d MB of free hugepages", node, c.freeMB(dir))
		}
	}
	c.okIfSilent("numa", "no worker is on another node than a NIC or its memory")
}
