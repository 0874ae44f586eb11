package main

import "fmt"

// againstBefore runs two builds of pcnd in turns. A slow spell of the machine befalls both, so this
// shows a change that the ratios to testpmd would hide.
func (r *rig) againstBefore() error {
	t := newTable(fmt.Sprintf("%s against %s; median (range) of %d rounds.", r.pcnd, r.before, r.rounds),
		"work", "Mpps", "before", "ratio")
	earlier := *r
	earlier.pcnd = r.before
	for _, w := range r.chosen() {
		run, err := r.trialOf(w)
		if err != nil {
			return err
		}
		rates, err := r.inTurns(r.rateOf(&run, new(result)), earlier.rateOf(&run, new(result)))
		if err != nil {
			return err
		}
		t.add(w.name, rates[0].mega(), rates[1].mega(), rates[0].over(rates[1]).String())
	}
	return t.print()
}
