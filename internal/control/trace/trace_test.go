package trace

import (
	"os"
	"regexp"
	"slices"
	"testing"
	"time"

	"pcnd/internal/config"
	"pcnd/internal/control/admission"
	"pcnd/internal/fastpath/stage"
)

func found(t *testing.T, path, pattern string) (names []string) {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range regexp.MustCompile(pattern).FindAllSubmatch(data, -1) {
		names = append(names, string(m[1]))
	}
	slices.Sort(names)
	return names
}

func TestEveryDropAndAlarmIsExplained(t *testing.T) {
	const page = "../../../docs/troubleshooting.md"
	drops := slices.Sorted(slices.Values(stage.Drops.Names))
	alarms := slices.Sorted(slices.Values(append(stage.Alarms.Names, admission.AlarmOverRate)))
	if i := slices.Index(stage.Drops.Texts, ""); i >= 0 {
		t.Errorf("a trace has no words for %s", stage.Drops.Names[i])
	}
	for what, lists := range map[string][2][]string{
		"drops in " + page:  {found(t, page, "(?m)^\\| `(\\w+)` \\| drop[^|]*\\| [^|]+ \\| [^|]+ \\|$"), drops},
		"alarms in " + page: {found(t, page, "(?m)^\\| `(\\w+)` \\| [^|]*alarm \\| [^|]+ \\| [^|]+ \\|$"), alarms},
	} {
		if len(lists[1]) == 0 || !slices.Equal(lists[0], lists[1]) {
			t.Errorf("%s:\ngot  %v\nwant %v", what, lists[0], lists[1])
		}
	}
}

func TestTracerWaitsForEveryFragmentButNotForEver(t *testing.T) {
	tracer, now := NewTracer(config.PCN{}, []config.Port{{Name: "a"}}), time.Now()
	add := func(packet int, steps ...[2]string) {
		for _, s := range steps {
			tracer.Add(now, Event{Packet: packet, Stage: s[0], Outcome: s[1]})
		}
	}
	want := func(after time.Duration, fates ...string) {
		t.Helper()
		var got []string
		for _, p := range tracer.Take(now.Add(after), false) {
			got = append(got, p.Fate)
		}
		if !slices.Equal(got, fates) {
			t.Errorf("after %v: got %v, want %v", after, got, fates)
		}
	}
	rx, queued, left, sent := [2]string{"rx", Passed}, [2]string{"queue", Queued}, [2]string{"queue", Passed}, [2]string{"tx", Sent}
	add(1, rx, queued, queued, left, sent)
	add(2, rx, queued)
	want(fragmentWait)
	add(1, left, sent)
	want(0)
	want(fragmentWait, Sent)
	want(fateTimeout, Unknown)
}
