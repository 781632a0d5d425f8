package workload

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"trivet/test/faults/history"
)

// Each history is a list of "START END VERB" with times in seconds, then any of key=, arg=,
// result=, number=, node=, error= and "unknown". want is part of the verdict, or "" for a pass.
var verdicts = []struct{ workload, want, history string }{
	{"registers", "", "0 1 kset arg=a; 2 5 kcas arg=a>b result=true; 3 4 kget result=a; 6 7 kget result=b"},
	{"registers", "", "0 1 kset arg=a unknown; 2 3 kget; 4 5 kget result=a"},
	{"registers", "not linearizable", "0 1 kset arg=a; 2 3 kset arg=b; 4 5 kget result=a"},
	{"registers", "not linearizable", "0 1 kcas arg=>a result=true; 0 1 kcas arg=>b result=true"},
	{"counters", "", "0 1 incr arg=5 unknown; 2 3 incr arg=1 number=6"},
	{"counters", "not linearizable", "0 1 incr arg=5 unknown; 2 3 get number=10"},
	{"lists", "", "0 1 rpush arg=a number=1; 2 3 lpop unknown; 4 5 lrange; 6 7 lpop result=a"},
	{"lists", "not linearizable", "0 1 rpush arg=a number=1; 2 3 lpop result=a; 4 5 lpop result=a"},
	{"lists", "not linearizable", "0 1 rpush arg=a number=1; 2 3 lrange"},

	{"locks", "", "0 .1 l result=a number=1; 1 2.1 l result=b number=2; 2.2 2.3 release arg=b; 2 2.3 l result=c number=3"},
	{"locks", "", "0 .1 rl result=a number=1; 0 .1 rl result=b number=2"},
	{"locks", "too many holders", "0 .1 l result=a number=1; 1 1.9 l result=b number=2"},
	{"locks", "too many holders", "0 .1 elect result=a number=1; 1 1.1 renew arg=a; 2 2.5 elect result=b number=2"},
	{"locks", "too many holders", "0 .1 rl result=a number=1; 0 .1 wl result=b number=2"},
	{"locks", "too many holders", "0 .1 sl result=a number=1; 0 .1 sl result=b number=2; 0 .1 sl result=c number=3"},
	{"locks", "ended early", "0 .1 l result=a number=1; 1 1.1 renew arg=a error=error_lease_expired"},
	{"locks", "fence fell", "0 1 l key=x result=a number=2; 2 3 l key=y result=b number=1"},
	{"locks", "fence is repeated", "0 1 l key=x result=a number=2; 0 1 l key=y result=b number=2"},
	{"locks", "lost an update", "0 0 store number=1; 1 1 store number=1"},

	{"jobs", "", "0 1 push key=j; 2 3 fetch key=j; 4 5 fail key=j; 20 21 fetch key=j; 81 82 fetch key=j; 83 84 ack key=j; 90 91 count"},
	{"jobs", "", "0 1 push key=j; 0 1 push key=k unknown; 2 3 count number=1"},
	{"jobs", "lost or invented", "0 1 push key=j; 2 3 count"},
	{"jobs", "lost or invented", "0 1 push key=j; 2 3 count number=2"},
	{"jobs", "invented or altered", "2 3 fetch key=j; 4 5 count"},
	{"jobs", "delivered early", "0 1 push key=j number=9; 2 3 fetch key=j number=8"},
	{"jobs", "twice in one reservation", "0 1 push key=j; 2 3 fetch key=j; 30 31 fetch key=j"},
	{"jobs", "after its ACK", "0 1 push key=j; 2 3 fetch key=j; 4 5 ack key=j; 90 91 fetch key=j"},

	{"workflows", "", "0 1 join key=j arg=cb; 1 2 commit key=cb; 2 3 fetch key=j arg=flow-a number=1; 4 6 ack key=j; 4 5 fetch key=cb; 4 5 lock key=t arg=flow-a number=2"},
	{"workflows", "", "0 1 unique key=u unknown; 0 1 unique key=u result=duplicate"},
	{"workflows", "enqueued twice", "0 1 fetch key=cb; 2 3 ack key=cb; 4 5 fetch key=cb"},
	{"workflows", "came early", "0 1 join key=j arg=cb; 1 2 commit key=cb; 2 3 fetch key=cb; 4 5 ack key=j"},
	{"workflows", "came early", "0 1 join key=j arg=cb; 1 2 ack key=j; 2 3 fetch key=cb; 4 5 commit key=cb"},
	{"workflows", "throttle was exceeded", "0 1 ack key=a; 2 3 fetch key=a; 2 3 fetch key=b; 4 5 fetch key=c; 6 7 ack key=a"},
	{"workflows", "two holders", "0 1 fetch key=a arg=flow-a number=1; 2 3 fetch key=b arg=flow-a number=2"},
	{"workflows", "two holders", "0 1 fetch key=a arg=flow-a number=1; 2 3 lock key=t arg=flow-a number=2"},
	{"workflows", "did not rise", "0 1 fetch key=a arg=flow-a number=2; 1 2 ack key=a; 2 3 fetch key=b arg=flow-a number=1"},
	{"workflows", "not tracked", "0 1 ack key=j; 2 3 track key=j result=working"},
	{"workflows", "accepted twice", "0 1 unique key=u; 0 1 unique key=u"},
	{"workflows", "no first", "0 1 unique key=u result=duplicate"},

	{"schedules", "", "0 0 term number=2; 0 1 set key=j number=2000000000; 2 2 fire key=j; 3 3 fire key=j; 4 4 term number=3"},
	{"schedules", "no leader was lost", "0 0 term number=2; 0 1 set key=j number=2000000000; 2 2 fire key=j; 3 3 fire key=j; 4 4 term number=2; 5 5 term number=3"},
	{"schedules", "different run keys", "0 1 set key=j; 2 2 fire key=j arg=a; 3 3 fire key=j arg=b"},
	{"schedules", "never fired", "0 1 set key=j"},
	{"schedules", "nobody set", "2 2 fire key=j"},
	{"schedules", "early", "0 1 set key=j number=3000000000; 2 2 fire key=j"},

	{"policies", "", "0 1 look result=[]"}, // policies_test.go has the other checks
	{"policies", "was rescued", "0 1 look result=WorkerLost"},

	{"cron", "", "0 1 edit number=5; 2 3 read; 4 5 read number=6; 6 6 run number=5; 6 6 run number=6; 6 6 run number=7"},
	{"cron", "at 5 was doubled", "6 6 run number=5; 6 6 run number=5"},
	{"cron", "at 6 was lost", "6 6 run number=5; 6 6 run number=7"},
	{"cron", "at 4 was lost", "0 1 edit number=4; 6 6 run number=5"},
	{"cron", "at 6 was lost", "0 1 read number=6; 6 6 run number=5"},
	{"cron", "never ran", "0 1 edit number=4"},

	{"events", "", "0 1 subscribe; 2 3 signal arg=a unknown; 4 5 kdel arg=b; 6 6 receive result=b; 7 8 signal arg=c"},
	{"events", "repeated", "0 1 subscribe; 2 3 signal arg=a; 4 4 receive result=a; 5 5 receive result=a"},
	{"events", "out of order", "0 1 subscribe; 2 3 signal arg=a; 4 5 kdel arg=b; 6 6 receive result=b; 7 7 receive result=a"},
	{"events", "missed", "0 1 subscribe; 2 3 signal arg=a; 4 5 kdel arg=b; 6 6 receive result=b"},
	{"events", "missed", "0 1 subscribe; 2 3 signal arg=a; 4 5 probe; 6 7 probe"},
}

func TestCheckersTellGoodHistoriesFromBad(t *testing.T) {
	for _, w := range All() {
		var wants []string
		for _, verdict := range verdicts {
			if verdict.workload != w.Name {
				continue
			}
			wants = append(wants, verdict.want)
			err := w.Check(parse(t, w.Name, verdict.history))
			if (err == nil) != (verdict.want == "") || err != nil && !strings.Contains(err.Error(), verdict.want) {
				t.Errorf("%s: %s\ngot %v, want %q", w.Name, verdict.history, err, verdict.want)
			}
		}
		if !slices.Contains(wants, "") || slices.Max(wants) == "" {
			t.Errorf("%s needs both a good and a bad history", w.Name)
		}
	}
}

func TestAHistoryThatProvesLittleFails(t *testing.T) {
	enough := strings.Repeat("0 1 incr arg=0; 0 1 get; ", minSuccesses) + "0 1 get"
	for script, want := range map[string]error{
		enough:             nil,
		"0 1 get; 0 1 get": ErrTooFew,
		enough + strings.Repeat("; 0 1 get unknown", 4*minSuccesses): ErrTooFew,
	} {
		if err := counters().Judge(parse(t, "counters", script)); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", script, err, want)
		}
	}
}

func parse(t *testing.T, workload, script string) history.Ops {
	var ops history.Ops
	for line := range strings.SplitSeq(script, ";") {
		words := strings.Fields(line)
		named := map[string]string{"number": "0"}
		for _, word := range words[3:] {
			name, value, _ := strings.Cut(word, "=")
			named[name] = value
		}
		op := history.Op{
			Workload: workload, Verb: words[2], Outcome: history.OK,
			Key: named["key"], Arg: named["arg"], Result: named["result"], Node: named["node"], Error: named["error"],
		}
		var errs [3]error
		op.Start, errs[0] = time.ParseDuration(words[0] + "s")
		op.End, errs[1] = time.ParseDuration(words[1] + "s")
		op.Number, errs[2] = strconv.ParseInt(named["number"], 10, 64)
		if err := errors.Join(errs[:]...); err != nil {
			t.Fatal(err)
		}
		if _, unknown := named["unknown"]; unknown {
			op.Outcome = history.Unknown
		} else if op.Error != "" {
			op.Outcome = history.Failed
		}
		ops = append(ops, op)
	}
	return ops
}
