package daemon

import (
	"sync"

	"pcnd/dataplane"
	"pcnd/internal/control/trace"
)

// inspector keeps track of traces and captures, whose memory is the node's.
type inspector struct {
	*dataplane.Node
	open sync.RWMutex // each session is a reader
}

type session struct {
	trace.Session
	release func()
}

func (i *inspector) Probe(o trace.Options) (trace.Session, error) {
	i.open.RLock()
	s, err := i.Node.Probe(o)
	if err != nil {
		i.open.RUnlock()
		return nil, err
	}
	return session{s, sync.OnceFunc(i.open.RUnlock)}, nil
}

func (s session) Close() {
	s.Session.Close()
	s.release()
}

// wait returns once every session is closed. A stopped node starts no more.
func (i *inspector) wait() {
	i.open.Lock()
	defer i.open.Unlock()
}
