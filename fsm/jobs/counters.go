package jobs

import (
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// HistoryDays is how many days' outcomes are kept.
const HistoryDays = 180

const dayLength = op.Wall(24 * time.Hour)

// Outcomes counts the ends of reservations.
type Outcomes struct {
	Processed uint64 // failures included
	Failed    uint64
}

// Fields implements [codec.Value].
func (o *Outcomes) Fields(c *codec.Codec) {
	codec.Uint(c, &o.Processed)
	codec.Uint(c, &o.Failed)
}

func (o *Outcomes) add(more Outcomes) {
	o.Processed += more.Processed
	o.Failed += more.Failed
}

// Sweeps counts what time has taken out of a set.
type Sweeps struct {
	Rounds uint64 // entries that took anything
	Jobs   uint64
}

// Counters holds the totals since the last [Flush].
type Counters struct {
	Outcomes
	Expired       uint64 // reservations
	ReapedWorkers uint64
	Sweeps        [setCount]Sweeps
}

// Fields implements [codec.Value].
func (t *Counters) Fields(c *codec.Codec) {
	t.Outcomes.Fields(c)
	codec.Uint(c, &t.Expired)
	codec.Uint(c, &t.ReapedWorkers)
	for set := range t.Sweeps {
		codec.Uint(c, &t.Sweeps[set].Rounds)
		codec.Uint(c, &t.Sweeps[set].Jobs)
	}
}

// Counters returns the totals.
func (s *State) Counters() Counters { return s.counters }

func (s *State) count(now op.Wall, more Outcomes) {
	s.counters.add(more)
	addOutcomes(s.days, int64(now/dayLength), more, HistoryDays)
}

// addOutcomes adds to one period, and keeps only so many of the latest.
func addOutcomes(periods ordered.Map[int64, Outcomes], period int64, more Outcomes, kept int) {
	sum, _ := periods.Get(period)
	sum.add(more)
	periods.Set(period, sum)
	if periods.Len() > kept {
		periods.PopMin()
	}
}

// Day is the outcomes of one day in UTC.
type Day struct {
	Start op.Wall
	Outcomes
}

// History returns the last days up to and including today, oldest first, with idle ones as zeros.
func (s *State) History(now op.Wall, days int) []Day {
	history := make([]Day, min(max(days, 0), HistoryDays))
	for i := range history {
		day := int64(now/dayLength) - int64(len(history)-1-i)
		history[i].Start = op.Wall(day) * dayLength
		history[i].Outcomes, _ = s.days.Get(day)
	}
	return history
}
