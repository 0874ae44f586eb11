package driver

import (
	"errors"
	"fmt"
	"slices"
	"strconv"

	"pcnd/internal/dpdk"
	"pcnd/internal/dpdk/devargs"
)

const bondModeLACP = 4

// bond holds the ports under a net_bonding device, whose driver starts and stops them.
type bond struct {
	generic
	members []member
}

type member struct {
	key string
	id  dpdk.PortID
}

// probe probes the members first, and rewrites the options to name them as the driver wants.
func (b *bond) probe() (id dpdk.PortID, err error) {
	d := &b.device
	if id, found := dpdk.FindPort(d.Name); found { // dpdk.eal_args made it, and the driver goes by the options there
		d.Options = "," + id.Options()
	}
	names, primary := d.Members(), d.Option("primary")
	if len(names) == 0 || d.Option("mode") == "" {
		return 0, errors.New("a bond needs a mode and members, as in net_bonding0,mode=4,member=0000:3b:00.0,member=0000:3b:00.1")
	}
	var ids []string
	for _, name := range names {
		m, err := openMember(name)
		if err != nil {
			return 0, errors.Join(fmt.Errorf("member %q: %w", name, err), b.releaseMembers())
		}
		b.members, ports.open[m.key] = append(b.members, m), true
		if ids = append(ids, strconv.Itoa(int(m.id))); name == primary {
			d.Set("primary", ids[len(ids)-1])
		}
	}
	for _, option := range devargs.MemberOptions {
		d.Set(option)
	}
	d.Set(dpdk.BondMemberOption, ids...)
	b.LACP = d.Number("mode") == bondModeLACP
	if id, err = d.probe(); err != nil {
		err = errors.Join(err, b.releaseMembers())
	}
	return id, err
}

func openMember(name string) (member, error) {
	if id, err := strconv.ParseUint(name, 10, 16); err == nil { // a port that the EAL has probed
		_, err = query(dpdk.PortID(id))
		return member{name, dpdk.PortID(id)}, err
	}
	d, err := parseDevice(name)
	switch _, probed := dpdk.FindPort(d.Name); {
	case err != nil:
		return member{}, err
	case ports.open[d.key]:
		return member{}, errInUse
	case d.Driver == devargs.AFPacket && !probed:
		return member{}, errors.New("it is a kernel interface; bond such interfaces in Linux, and name that bond as the device")
	}
	id, err := d.probe()
	return member{d.key, id}, err
}

// query makes the driver take the members, which it does when first configured. Only then does it
// know what the bond can do.
func (b *bond) query() (capabilities, error) {
	if err := b.ID.Configure(dpdk.Info{RxQueues: 1, TxQueues: 1}); err != nil {
		return capabilities{}, fmt.Errorf("add the members: %w; check the bond's options", errors.Unwrap(err))
	}
	all, err := query(b.ID)
	if err != nil {
		return all, err
	}
	all.rxMbufs = 0
	for _, m := range b.members {
		one, err := query(m.id)
		if err == nil && !one.Bonded {
			err = errors.New("the bond did not take it; use members of one kind")
		}
		if err != nil {
			return all, fmt.Errorf("member %q: %w", m.key, err)
		}
		all.traits |= one.traits &^ (software | kernelsMAC | mbufsEndToEnd)
		all.MTU, all.rxMbufs, all.members = min(all.MTU, one.MTU), all.rxMbufs+one.rxMbufs, append(all.members, m.id)
	}
	return all, nil
}

// release takes the members too. From DPDK 24.11 a TAP device crashes when a bond lets go of it, so
// those go first, and the bond's complaints of that are not logged.
func (b *bond) release() (err error) {
	releaseBond := b.ID.Releaser()
	b.members = slices.DeleteFunc(b.members, func(m member) bool {
		one, _ := query(m.id) // if it fails, so will the release
		if one.Driver == devargs.TAP {
			err = errors.Join(err, m.release())
		}
		return one.Driver == devargs.TAP
	})
	return errors.Join(err, dpdk.Muted(releaseBond), b.releaseMembers())
}

// releaseMembers needs the bond's own port to be gone.
func (b *bond) releaseMembers() (err error) {
	for _, m := range slices.Backward(b.members) {
		err = errors.Join(err, m.release())
	}
	b.members = nil
	return err
}

func (m member) release() error {
	delete(ports.open, m.key)
	err := m.id.Stop()
	if err != nil {
		err = fmt.Errorf("stop a member: %w", errors.Unwrap(err))
	}
	return errors.Join(err, m.id.Releaser()())
}
