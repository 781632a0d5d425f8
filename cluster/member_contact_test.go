package cluster

import (
	"testing"
	"testing/synctest"
	"time"
)

func TestTimeAwayCountsAsLagOnlyIfEntriesWereMissed(t *testing.T) {
	for name, c := range map[string]struct {
		away, wantLag         time.Duration
		applied, wantAbsences uint64
	}{
		"an election":           {away: time.Second, applied: 10, wantLag: time.Second},
		"a cut, and behind":     {away: time.Minute, applied: 10, wantLag: time.Minute, wantAbsences: 1},
		"a cut, and up to date": {away: time.Minute, applied: 240, wantAbsences: 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			contact := leaderContact{syncTime: func() time.Duration { return 0 }}
			contact.heard(10, 10)
			contact.lost()
			time.Sleep(c.away)
			contact.heard(240, c.applied)
			if _, lag := contact.state(); lag != c.wantLag || contact.absences.Load() != c.wantAbsences {
				t.Errorf("%s: lag %v, %d absences", name, lag, contact.absences.Load())
			}
			contact.heard(250, 240)
			if _, lag := contact.state(); lag != 0 {
				t.Errorf("%s: caught up, its lag is %v", name, lag)
			}
		})
	}
}
