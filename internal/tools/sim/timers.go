package sim

import "time"

type timer struct {
	at       time.Duration
	host, id int32
}

// timers is a heap with the earliest first. There is a timer for every packet sent, and
// container/heap would allocate each.
type timers []timer

const arity = 4

func (h timers) next() time.Duration {
	if len(h) == 0 {
		return never
	}
	return h[0].at
}

func (h *timers) push(t timer) {
	*h = append(*h, t)
	s, i := *h, len(*h)-1
	for ; i > 0 && t.at < s[(i-1)/arity].at; i = (i - 1) / arity {
		s[i] = s[(i-1)/arity]
	}
	s[i] = t
}

func (h *timers) pop() timer {
	s, n := *h, len(*h)-1
	first, last, i := s[0], s[n], 0
	for child := 1; child < n; child = arity*i + 1 {
		least, at := child, s[child].at
		for k := child + 1; k < min(child+arity, n); k++ {
			if t := s[k].at; t < at {
				least, at = k, t
			}
		}
		if last.at <= at {
			break
		}
		s[i], i = s[least], least
	}
	s[i], *h = last, s[:n]
	return first
}
