package linux

import (
	"encoding/binary"
	"errors"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

// A port that is a kernel interface gets copies of its frames. Linux would take the originals as
// well, and answer for the host interface's addresses. A tc filter drops them after the copy.

const mutePriority = 0xff00 // after any filter of the operator's

func muteFilter(link netlink.Link, verb, flags int) *nl.NetlinkRequest {
	req := nl.NewNetlinkRequest(verb, flags|unix.NLM_F_ACK)
	req.AddData(&nl.TcMsg{
		Ifindex: int32(link.Attrs().Index), Handle: 1, Parent: netlink.HANDLE_MIN_INGRESS,
		Info: netlink.MakeHandle(mutePriority, nl.Swap16(unix.ETH_P_ALL)),
	})
	req.AddData(nl.NewRtAttr(nl.TCA_KIND, nl.ZeroTerminated("bpf")))
	return req
}

func mute(name string) error {
	link, err := netlink.LinkByName(name)
	if err != nil {
		return err
	}
	err = netlink.QdiscAdd(&netlink.Clsact{QdiscAttrs: netlink.QdiscAttrs{
		LinkIndex: link.Attrs().Index, Handle: netlink.MakeHandle(0xffff, 0), Parent: netlink.HANDLE_CLSACT,
	}})
	if err != nil && !errors.Is(err, unix.EEXIST) {
		return err
	}
	// Classic BPF needs no capability beyond CAP_NET_ADMIN.
	drop, err := binary.Append(nil, binary.NativeEndian, unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: uint32(netlink.TC_ACT_SHOT)})
	if err != nil {
		return err
	}
	options := nl.NewRtAttr(nl.TCA_OPTIONS, nil)
	options.AddRtAttr(nl.TCA_BPF_OPS_LEN, nl.Uint16Attr(1))
	options.AddRtAttr(nl.TCA_BPF_OPS, drop)
	options.AddRtAttr(nl.TCA_BPF_FLAGS, nl.Uint32Attr(nl.TCA_BPF_FLAG_ACT_DIRECT))
	req := muteFilter(link, unix.RTM_NEWTFILTER, unix.NLM_F_CREATE)
	req.AddData(options)
	_, err = req.Execute(unix.NETLINK_ROUTE, 0)
	return err
}

func unmute(name string) {
	if link, err := netlink.LinkByName(name); err == nil {
		_, _ = muteFilter(link, unix.RTM_DELTFILTER, 0).Execute(unix.NETLINK_ROUTE, 0) // it may have none
	}
}
