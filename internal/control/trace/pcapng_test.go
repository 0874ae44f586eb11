package trace

import (
	"bytes"
	"slices"
	"testing"
	"testing/iotest"
	"time"
)

func TestCaptureThatBreaksOffHoldsWholeBlocks(t *testing.T) {
	e := Event{Time: time.Now(), Frame: make([]byte, 61), Len: 100}
	whole := AppendLost(AppendPacket(AppendHeader(nil, []string{"a"}, 61), e), e.Time, 7)
	stream := AppendPacket(slices.Clone(whole), e)
	var out bytes.Buffer
	tally, err := CopyCapture(&out, iotest.OneByteReader(bytes.NewReader(stream[:len(stream)-1])))
	if err == nil || tally != (Tally{1, 7}) || !bytes.Equal(out.Bytes(), whole) {
		t.Errorf("got %+v, %v and %d bytes, want %d", tally, err, out.Len(), len(whole))
	}
}
