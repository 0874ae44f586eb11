package dpdk

// #include "internal/dpdk/compat/compat.h"
// #include "shim.h"
import "C"

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
)

const bondModeLACP = 4

// DPDK renamed the option in 23.11. Either name works here, so that a config outlasts an upgrade.
var memberOptions = []string{"member", "slave"}

// BondMembers returns the devices that a net_bonding device string names, or nil for any other.
func BondMembers(text string) []string { return virtualDevice(text).members() }

func (d device) members() (names []string) {
	if d.is(driverBond) {
		for _, option := range memberOptions {
			names = append(names, d.values(option)...)
		}
	}
	return names
}

// bond holds the ports under a net_bonding device, whose driver starts and stops them.
type bond struct{ members []member }

type member struct {
	device
	id uint16
}

// newBond probes a bond's members, and rewrites its options to name them as the driver wants.
func newBond(d *device) (*bond, error) {
	if id := d.port(); id >= 0 { // dpdk.eal_args made it, and the driver goes by the options there
		d.options = "," + C.GoString(C.shim_device_args(C.uint16_t(id)))
	}
	b, names, primary := &bond{}, d.members(), d.option("primary")
	if len(names) == 0 || d.option("mode") == "" {
		return nil, errors.New("a bond needs a mode and members, as in net_bonding0,mode=4,member=0000:3b:00.0,member=0000:3b:00.1")
	}
	var ids []string
	for _, name := range names {
		m, err := openMember(name)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("member %q: %w", name, err), b.close())
		}
		b.members, ports.open[m.key] = append(b.members, m), true
		if ids = append(ids, strconv.Itoa(int(m.id))); name == primary {
			d.set("primary", ids[len(ids)-1])
		}
	}
	for _, option := range memberOptions {
		d.set(option)
	}
	d.set(C.BOND_MEMBER_OPTION, ids...)
	return b, nil
}

func openMember(name string) (m member, err error) {
	if id, err := strconv.ParseUint(name, 10, 16); err == nil { // a port that the EAL has probed
		_, err = query(uint16(id))
		return member{device{key: name}, uint16(id)}, err
	}
	switch m.device, err = parseDevice(name); {
	case err != nil:
		return m, err
	case ports.open[m.key]:
		return m, errInUse
	case m.is(driverAFPacket) && m.port() < 0:
		return m, errors.New("it is a kernel interface; bond such interfaces in Linux, and name that bond as the device")
	}
	m.id, err = m.probe()
	return m, err
}

// enlist makes the driver take the members, which it does when first configured. Only then does it
// know what the bond can do.
func (b *bond) enlist(port uint16) (abilities, error) {
	var conf C.struct_rte_eth_conf
	if err := check("add the members", C.rte_eth_dev_configure(C.uint16_t(port), 1, 1, &conf)); err != nil {
		return abilities{}, fmt.Errorf("%w; check the bond's options", err)
	}
	all, err := query(port)
	if err != nil {
		return all, err
	}
	all.rxMbufs = 0
	for _, m := range b.members {
		one, err := query(m.id)
		if err == nil && one.flags&C.BOND_MEMBER_FLAG == 0 {
			err = errors.New("the bond did not take it; use members of one kind")
		}
		if err != nil {
			return all, fmt.Errorf("member %q: %w", m.key, err)
		}
		all.traits, all.mtu = all.traits|one.traits&^software, min(all.mtu, one.mtu)
		all.rxMbufs += one.rxMbufs
	}
	return all, nil
}

// ports returns the members' IDs, or none for nil.
func (b *bond) ports() (ids []uint16) {
	if b != nil {
		for _, m := range b.members {
			ids = append(ids, m.id)
		}
	}
	return ids
}

// closeWith releases the stopped bond's own port, and its members. From DPDK 24.11 a TAP device crashes
// when a bond lets go of it, so those go first, and the bond's complaints of that are not logged.
func (b *bond) closeWith(port uint16) (err error) {
	releaseBond := releaser(port)
	b.members = slices.DeleteFunc(b.members, func(m member) bool {
		one, _ := query(m.id) // if it fails, so will the release
		if one.driver == driverTAP {
			err = errors.Join(err, m.close())
		}
		return one.driver == driverTAP
	})
	level := C.rte_log_get_global_level()
	C.rte_log_set_global_level(min(level, C.RTE_LOG_CRIT))
	err = errors.Join(err, releaseBond())
	C.rte_log_set_global_level(level)
	return errors.Join(err, b.close())
}

func (m member) close() error {
	delete(ports.open, m.key)
	return errors.Join(check("stop a member", C.rte_eth_dev_stop(C.uint16_t(m.id))), release(m.id))
}

// close releases the members, of which no bond may be left. It ignores nil.
func (b *bond) close() (err error) {
	if b == nil {
		return nil
	}
	for _, m := range slices.Backward(b.members) {
		err = errors.Join(err, m.close())
	}
	b.members = nil
	return err
}
