package workload

import (
	"testing"
	"time"

	"trivet/test/faults/history"
)

func TestOnlyAnOutageASubscriberOrAnEndedLeaseExcusesAnInterruption(t *testing.T) {
	outages := []Outage{{10 * time.Second, 20 * time.Second}}
	grant := history.Op{Workload: "locks", Verb: "l", Result: "token", Outcome: history.OK}
	for _, c := range []struct {
		workload, verb string
		second         int
		trouble        history.Trouble
		passes         bool
	}{
		{"jobs", "push", 5, "", true},
		{"jobs", "push", 5, history.ErrorReply, false},
		{"jobs", "push", 25, history.Closed, false},
		{"jobs", "push", 15, history.Closed, true},
		{"events", "probe", 5, history.Closed, true},
		{"events", "probe", 5, history.ErrorReply, false},
		{"events", "probe", 5, history.NoReply, false},
		{"events", "signal", 5, history.Closed, false},
		{"locks", "release", 1, history.ErrorReply, false},
		{"locks", "release", 3, history.ErrorReply, true},
		{"locks", "release", 3, history.Closed, false},
	} {
		at := time.Duration(c.second) * time.Second
		op := history.Op{Workload: c.workload, Verb: c.verb, Arg: "token", Start: at, End: at, Trouble: c.trouble}
		if err := CheckUninterrupted(history.Ops{grant, op}, outages); (err == nil) != c.passes {
			t.Errorf("%+v: %v", c, err)
		}
	}
}
