package dataplane_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"pcnd/internal/testenv"
)

func TestUnmeteredNamesThePortOfTheMeter(t *testing.T) {
	log := must(os.Create(filepath.Join(t.TempDir(), "log")))(t)
	t.Cleanup(func() {
		if err := log.Close(); err != nil {
			t.Error(err)
		}
	})
	l := startLive(t, zerolog.New(log), 2, "meter: {excess: {rate: 1Gbit}}", "")
	defer l.HoldLock("meter", 1)()
	l.send(t, 0, 10, voiceFrame(100).Bytes())
	testenv.Eventually(t, "the alarm", func() bool {
		text, err := os.ReadFile(log.Name())
		return err == nil && strings.Contains(string(text), `"alarm":"unmetered","port":"east"`)
	})
}
