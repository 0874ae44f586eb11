package linux

import (
	"context"
	"errors"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	socketBytes = 16 << 20 // some 30,000 messages
	queued      = 1 << 17  // more, for the time that a large table takes to read
)

// events is one subscription to all that the mirror follows, so that it hears things in Linux's order.
type events struct {
	socket   atomic.Pointer[nl.NetlinkSocket]
	messages chan syscall.NetlinkMessage // one of type NLMSG_OVERRUN stands for those that were lost
}

func (e *events) subscribe() error {
	s, err := nl.Subscribe(unix.NETLINK_ROUTE,
		unix.RTNLGRP_LINK, unix.RTNLGRP_NEIGH, unix.RTNLGRP_IPV4_IFADDR, unix.RTNLGRP_IPV6_IFADDR, unix.RTNLGRP_IPV4_NETCONF, unix.RTNLGRP_IPV6_NETCONF,
		unix.RTNLGRP_IPV4_ROUTE, unix.RTNLGRP_IPV6_ROUTE, unix.RTNLGRP_MPLS_ROUTE, unix.RTNLGRP_NEXTHOP)
	if err != nil {
		return err
	}
	if s.SetReceiveBufferSize(socketBytes, true) != nil { // in a user namespace
		_ = s.SetReceiveBufferSize(socketBytes, false) // a small buffer only costs re-reads
	}
	e.socket.Store(s)
	return nil
}

// listen fills messages until ctx ends.
func (e *events) listen(ctx context.Context) {
	for ctx.Err() == nil {
		stop := context.AfterFunc(ctx, e.close)
		e.receive(ctx)
		stop()
		// What the socket still holds is older than what it lost, so a new one takes its place.
		for e.close(); ctx.Err() == nil && e.subscribe() != nil; {
			time.Sleep(retry)
		}
		e.put(ctx, syscall.NetlinkMessage{Header: syscall.NlMsghdr{Type: unix.NLMSG_OVERRUN}})
	}
}

func (e *events) receive(ctx context.Context) {
	for s := e.socket.Load(); ctx.Err() == nil; {
		messages, from, err := s.Receive()
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return
		}
		for _, m := range messages {
			if from.Pid == nl.PidKernel {
				e.put(ctx, m)
			}
		}
	}
}

func (e *events) put(ctx context.Context, m syscall.NetlinkMessage) {
	select {
	case e.messages <- m:
	case <-ctx.Done():
	}
}

func (e *events) close() { e.socket.Load().Close() }

// dump asks for all of one kind. header is the size of that kind's fixed part.
func dump(request, answer, header int, use func(message []byte)) error {
	req := nl.NewNetlinkRequest(request, unix.NLM_F_DUMP)
	req.AddRawData(make([]byte, header)) // of every family
	return req.ExecuteIter(unix.NETLINK_ROUTE, uint16(answer), func(m []byte) bool { use(m); return true })
}
