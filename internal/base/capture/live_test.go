package capture

import (
	"bytes"
	"slices"
	"testing"
	"testing/iotest"
	"time"

	"pcnd/internal/base/frame"
)

func TestCaptureThatBreaksOffHoldsWholeBlocks(t *testing.T) {
	f := frame.Frame{Data: make([]byte, 61), Missing: 39}
	whole := AppendLost(AppendLivePacket(AppendLiveHeader(nil, []string{"a"}, 61), f, false), time.Now(), 7)
	stream := AppendLivePacket(slices.Clone(whole), f, true)
	var out bytes.Buffer
	counts, err := CopyLive(&out, iotest.OneByteReader(bytes.NewReader(stream[:len(stream)-1])))
	if err == nil || counts != (LiveCounts{1, 7}) || !bytes.Equal(out.Bytes(), whole) {
		t.Errorf("got %+v, %v and %d bytes, want %d", counts, err, out.Len(), len(whole))
	}
}
