package workload

import (
	"strings"
	"testing"
	"time"

	"trivet/test/faults/history"
)

func TestPolicyAndHistoryCheckersTellGoodFromBad(t *testing.T) {
	at := func(ms int, verb, key, result string) history.Op {
		start := time.Duration(ms) * time.Millisecond
		return history.Op{Verb: verb, Key: key, Result: result, Start: start, End: start + time.Millisecond, Outcome: history.OK}
	}
	remembered := func(jid string) history.Op {
		return history.Op{Verb: "remembered", Arg: jid, Result: "done", Outcome: history.OK}
	}
	worked := history.Ops{at(0, "fetch", "1", ""), at(10, "ack", "1", ""), at(20, "fetch", "2", ""), at(30, "ack", "2", "")}
	for _, c := range []struct {
		check      func(history.Ops) error
		good       history.Ops
		oneTooMany history.Op
		verdict    string
	}{
		{checkRate, history.Ops{at(0, "fetch rated", "1", hog), at(1, "fetch rated", "2", hog), at(100, "fetch rated", "3", hog)},
			at(150, "fetch rated", "4", hog), "rate was exceeded"},
		{checkFairness, history.Ops{at(0, "push", "s", ""), at(10, "fetch rated", "1", hog), at(90, "fetch rated", "s", "s")},
			at(50, "fetch rated", "2", hog), "starved"},
		{checkGroupConcurrency, history.Ops{at(0, "fetch limited", "1", "a"), at(5, "fetch limited", "2", "b"), at(50, "ack", "1", ""), at(60, "fetch limited", "3", "a")},
			at(20, "fetch limited", "4", "a"), "concurrency was exceeded"},
		{checkNoRescue, history.Ops{at(0, "look", "1", "[]")}, at(10, "look", "1", "WorkerLost: gone"), "was rescued"},
		{checkJobHistory, append(worked[:4:4], remembered("2")), remembered("3"), "invented"},
		{checkJobHistory, append(worked[:4:4], remembered("2")), remembered("2"), "repeated"},
		{checkJobHistory, worked, remembered("1"), "lacks a job"},
	} {
		if err := c.check(c.good); err != nil {
			t.Errorf("a good history: %v", err)
		}
		if err := c.check(append(c.good, c.oneTooMany)); err == nil || !strings.Contains(err.Error(), c.verdict) {
			t.Errorf("got %v, want %q", err, c.verdict)
		}
	}
}
