package doctor

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"pcnd/internal/dpdk"
)

const cpuDir = "/sys/devices/system/cpu/"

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

func (h Host) cpus() dpdk.CPUs {
	return dpdk.CPUs{
		Online: dpdk.ParseCPUs(h.text(cpuDir + "online")), Isolated: dpdk.ParseCPUs(h.text(cpuDir + "isolated")),
		Allowed: dpdk.ParseCPUs(h.field("/proc/self/status", "Cpus_allowed_list:")),
	}
}

// useWorkers returns the command that moves the workers to the last of the choices.
func useWorkers(count int, choices []int) string {
	var words []string
	for _, cpu := range choices[max(len(choices)-count, 0):] {
		words = append(words, strconv.Itoa(cpu))
	}
	return fmt.Sprintf("export PCND_DPDK_WORKERS='[%s]' # or set dpdk.workers in the file", strings.Join(words, ","))
}

func (e *exam) checkCPUs() {
	cpus := e.cpus()
	allowed, isolated := cpus.Allowed, cpus.Isolated
	if len(allowed) == 0 {
		e.note("cpus", Warn, "mount -t proc proc /proc", "not checked: /proc/self/status cannot be read")
		return
	}
	workers := formatCPUs(e.workers)
	if barred := slices.DeleteFunc(slices.Clone(e.workers), e.CanPin); len(barred) > 0 {
		e.note("cpus", Fail, useWorkers(len(e.workers), allowed),
			"this process may use CPU %s, but not %s", formatCPUs(allowed), formatCPUs(barred))
		return
	}
	switch shared := dpdk.Without(e.workers, isolated); {
	case len(dpdk.Without(allowed, e.workers)) == 0:
		e.note("cpus", Warn, useWorkers(max(len(allowed)-1, 1), allowed),
			"the workers take every CPU (%s), so the rest of pcnd interrupts them", workers)
	case len(shared) > 0 && len(isolated) >= len(e.workers):
		e.note("cpus", Warn, useWorkers(len(e.workers), isolated),
			"CPU %s is not isolated, so other tasks can hold up a worker, but %s is", formatCPUs(shared), formatCPUs(isolated))
	case len(shared) > 0:
		all := formatCPUs(slices.Sorted(slices.Values(append(isolated, shared...))))
		e.note("cpus", Warn, bootWith("cpus", fmt.Sprintf("isolcpus=managed_irq,domain,%s nohz_full=%[1]s rcu_nocbs=%[1]s", all)),
			"CPU %s is not isolated, so other tasks can hold up a worker", formatCPUs(shared))
	default:
		e.ok("cpus", "every worker's CPU (%s) is isolated", workers)
	}
	e.checkSiblings(allowed, isolated)
}

func (e *exam) siblings(cpu int) []int {
	return dpdk.Without(dpdk.ParseCPUs(e.text(fmt.Sprintf("%scpu%d/topology/thread_siblings_list", cpuDir, cpu))), []int{cpu})
}

func (e *exam) checkSiblings(allowed, isolated []int) {
	before := len(e.findings)
	for _, cpu := range e.workers {
		for _, sibling := range e.siblings(cpu) {
			switch isWorker := slices.Contains(e.workers, sibling); {
			case isWorker && sibling > cpu:
				cores := slices.DeleteFunc(slices.Sorted(slices.Values(append(dpdk.Without(allowed, isolated), isolated...))),
					func(c int) bool { return slices.ContainsFunc(e.siblings(c), func(s int) bool { return s < c }) })
				e.note("siblings", Warn, useWorkers(len(e.workers), cores),
					"the workers on CPU %d and %d are hyperthreads of one core", cpu, sibling)
			case !isWorker && !slices.Contains(isolated, sibling):
				fix := fmt.Sprintf("echo 0 >%scpu%d/online", cpuDir, sibling)
				if sibling == 0 { // it cannot go offline
					fix = useWorkers(len(e.workers), dpdk.Without(allowed, e.siblings(0))) + ", away from CPU 0's core"
				}
				e.note("siblings", Warn, fix, "the worker on CPU %d shares its core with other tasks on CPU %d", cpu, sibling)
			}
		}
	}
	if len(e.findings) == before {
		e.ok("siblings", "no worker shares its core with a busy hyperthread")
	}
}

func (e *exam) checkNUMA() {
	nodes, before := e.list(nodeDir, "node"), len(e.findings)
	if len(nodes) < 2 {
		e.ok("numa", "the host has one node")
		return
	}
	for _, node := range nodes {
		cpus := dpdk.ParseCPUs(e.text(nodeDir + node + "/cpulist"))
		far := dpdk.Without(e.workers, cpus)
		used := len(far) < len(e.workers)
		for _, p := range e.ports {
			if p.hardware() == "" || fmt.Sprint("node", e.number(p.hardware()+"/numa_node")) != node {
				continue
			}
			used = true
			if len(far) > 0 {
				e.note("numa", Warn, useWorkers(len(e.workers), cpus),
					"port %s is on %s, but the worker on CPU %s is not", p.name, node, formatCPUs(far))
			}
		}
		if dir := nodeDir + node + "/hugepages/"; used && e.usesHugepages() && e.freeMB(dir) < dpdk.LeastHugepageMB {
			e.note("numa", Warn, e.reserve(dir), "%s has a worker or a NIC, but only %d MB of free hugepages", node, e.freeMB(dir))
		}
	}
	if len(e.findings) == before {
		e.ok("numa", "no worker is on another node than a NIC or its memory")
	}
}
