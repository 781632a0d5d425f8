package cronspec

import (
	"cmp"

	"trivet/fsm/cron"
	"trivet/fsm/op"
)

const (
	// MaxCatchUp is how many missed occurrences, the latest, [cron.All] runs.
	MaxCatchUp = 1000

	// These bound one step. What is left over is due at once, for the next.
	maxRunsPerStep   = 64
	maxMissedPerStep = 20_000
)

// Upcoming returns an entry's next occurrence, whether or not the leader has planned it yet.
func (s Schedule) Upcoming(entry cron.Entry, now op.Wall) cron.Occurrence {
	switch {
	case entry.Next.At == 0:
		return s.First(max(cmp.Or(entry.Since, now), entry.Last))
	case s.Misplanned(entry):
		return s.First(min(now, entry.Next.At))
	default:
		return entry.Next
	}
}

// Misplanned reports whether an entry's next occurrence is none of its schedule's times.
// Leaders of feature level 2 plan such ones for the expressions that they misread.
func (s Schedule) Misplanned(entry cron.Entry) bool {
	return s.calendar != nil && entry.Next.At != 0 && entry.Next != never && !s.calendar.matches(entry.Next.Local.Time())
}

// Plan returns the command that moves on an entry that is due, or that corrects one that is misplanned.
func (s Schedule) Plan(entry cron.Entry, now op.Wall) *cron.Fire {
	fire := &cron.Fire{Name: entry.Name, Revision: entry.Revision, From: entry.Next.At, AsOf: now}
	first := s.Upcoming(entry, now)

	var missed []cron.Occurrence
	next := first
	for ; next.At.Add(entry.Grace) < now && len(missed) < maxMissedPerStep; next = s.Next(next) {
		missed = append(missed, next)
	}
	moreMissed := next.At.Add(entry.Grace) < now
	kept := min(len(missed), map[cron.Policy]int{cron.Once: 1, cron.All: MaxCatchUp}[entry.Missed])
	fire.Skipped = uint64(len(missed) - kept)
	if kept > 0 {
		next = missed[fire.Skipped]
	}

	for ; !moreMissed && next.At <= now && len(fire.Runs) < maxRunsPerStep; next = s.Next(next) {
		fire.Runs = append(fire.Runs, next.At)
	}
	fire.Next = next
	return fire
}
