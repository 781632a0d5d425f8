package jobs

import "trivet/fsm/ordered"

// tally counts by name, and stores no zeros.
type tally struct{ counts ordered.Map[string, int64] }

func newTally() tally { return tally{ordered.NewMap[string, int64]()} }

func (t tally) clone() tally { return tally{t.counts.Clone()} }

func (t tally) get(name string) int64 {
	count, _ := t.counts.Get(name)
	return count
}

func (t tally) add(name string, change int64) {
	if count := t.get(name) + change; count > 0 {
		t.counts.Set(name, count)
	} else {
		t.counts.Delete(name)
	}
}

// workerShare names one worker's part of a queue or a batch, neither of whose names has a space.
func workerShare(name, wid string) string { return name + " " + wid }
