package stats

// SlowPath says what the slow path has done. Each packet that awaits a neighbour is in
// exactly one of Held, Released and Abandoned.
type SlowPath struct {
	Held      uint64 `json:"held"`      // now waiting for a neighbour
	Released  uint64 `json:"released"`  // sent once the neighbour was known
	Abandoned uint64 `json:"abandoned"` // given up, or refused by Transmit

	ARPAnswered   uint64 `json:"arp_answered"`
	NSAnswered    uint64 `json:"ns_answered"`
	EchoAnswered  uint64 `json:"echo_answered"`
	Solicitations uint64 `json:"solicitations_sent"` // ARP requests and NS
	Announcements uint64 `json:"announcements_sent"`
	TimeExceeded  uint64 `json:"time_exceeded_sent"`
	TooBig        uint64 `json:"too_big_sent"`
	Unreachable   uint64 `json:"unreachable_sent"`

	Suppressed  uint64 `json:"suppressed"`   // answers that the RFCs forbid
	RateLimited uint64 `json:"rate_limited"` // errors over their kind's rate
	NoSource    uint64 `json:"no_source"`    // errors for want of an address to send from
	Unsent      uint64 `json:"unsent"`       // the node's own packets that found no room
	Fragments   uint64 `json:"fragments"`    // addressed to the node, which does not reassemble
	Ignored     uint64 `json:"ignored"`      // sound, but of no concern to the node
	Malformed   uint64 `json:"malformed"`
	Conflicts   uint64 `json:"address_conflicts"`
	TableFull   uint64 `json:"neighbour_table_full"`
}
