package metrics

import (
	"trivet/fsm/cron"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// maxCronEntries is how many entries, in order of name, get series of their own.
const maxCronEntries = 500

func (out scrape) cron(state *cron.State) {
	lastRun := out.family("cron_last_run_timestamp_seconds", "The time of an entry's latest occurrence that was started, or 0.", "entry")
	lastSuccess := out.family("cron_last_success_timestamp_seconds", "When a run of an entry last succeeded, or 0.", "entry")
	inARow := out.family("cron_failed_in_a_row", "Runs of an entry that have failed since one succeeded.", "entry")
	paused := out.family("cron_paused", "1 while an entry is paused.", "entry")
	seconds := func(at op.Wall) float64 { return float64(at.Time().UnixMilli()) / 1000 }
	var seen, failing int
	for name, entry := range state.Entries(ordered.Page{}) {
		seen++
		if entry.FailedInARow > 0 {
			failing++
		}
		if seen <= maxCronEntries {
			lastRun(seconds(entry.LastRun()), name)
			lastSuccess(seconds(entry.LastSuccess), name)
			inARow(float64(entry.FailedInARow), name)
			paused(one(entry.Paused), name)
		}
	}
	out.family("cron_entries", "Stored cron entries.")(float64(seen))
	out.family("cron_entries_failing", "Cron entries whose latest run has failed.")(float64(failing))
}
