package schedule_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"trivet/fsm/fsmtest"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

type replica struct {
	*fsmtest.Replica
	t fsmtest.T
}

func setup(t fsmtest.T) replica { return replica{fsmtest.New(t), t} }

func (r replica) rule(id, pattern, command string) {
	runner := schedule.Runner{Kind: schedule.Shell, Args: []string{command}}
	fsmtest.Must(r.Replica, 0, &schedule.SetRule{ID: id, Pattern: pattern, Runner: runner})
}

func (r replica) set(id string, after time.Duration) {
	fsmtest.Must(r.Replica, 0, &schedule.SetJob{ID: id, At: r.Stamp.Wall.Add(after)})
}

func (r replica) claim(claim schedule.Claim) []schedule.Attempt {
	return fsmtest.Must(r.Replica, 0, &claim)
}

func (r replica) finish(a schedule.Attempt, failure string) bool {
	return fsmtest.Must(r.Replica, 0, &schedule.Finish{
		JobID: a.JobID, Key: a.Key, Attempt: a.Number, Failed: failure != "", Note: failure,
	})
}

func (r replica) want(id string, status schedule.Status, note string) {
	r.t.Helper()
	if job, ok := r.Schedule.Job(id); !ok || job.Status != status || job.Note != note {
		r.t.Fatalf("job %q is %+v (found: %v), want %v with note %q", id, job, ok, status, note)
	}
}

func ids(attempts []schedule.Attempt) string {
	var names []string
	for _, a := range attempts {
		names = append(names, fmt.Sprintf("%s#%d", a.JobID, a.Number))
	}
	return strings.Join(names, " ")
}

func TestJobFiresOnTimeAndOnlyIfTheLeaderMayRunIt(t *testing.T) {
	r := setup(t)
	r.rule("r", "", "true")
	r.set("a", time.Second)
	if got, want := r.Schedule.Next().Run, r.Stamp.Wall.Add(time.Second); got != want {
		t.Fatalf("next run at %d, want %d", got, want)
	}
	r.Wait(time.Second - 1)
	r.want("a", schedule.Planned, "")
	r.Stamp.HandingOver = true
	r.Wait(1)
	r.want("a", schedule.Planned, "")
	r.Stamp.HandingOver, r.Stamp.WallAgreed = false, false
	r.Wait(0)
	r.want("a", schedule.Planned, "")
	r.Stamp.WallAgreed = true
	r.Wait(0)
	r.want("a", schedule.Triggered, "")
	if got := r.Deliveries(); len(got) != 1 || got[0].Event != (schedule.RunsWaiting{}) {
		t.Errorf("announced %v", got)
	}
	if r.Schedule.Next() != op.NoDeadlines() {
		t.Error("a triggered job still asks for entries")
	}
}

func TestTimesAtTheEndsOfTheRange(t *testing.T) {
	r := setup(t)
	fsmtest.Must(r.Replica, 0, &schedule.SetJob{ID: "last", At: math.MaxInt64})
	fsmtest.Must(r.Replica, 0, &schedule.SetJob{ID: "first", At: math.MinInt64})
	if wait := r.Schedule.Next().Run - r.Stamp.Wall; wait > 0 {
		t.Errorf("the leader would wait %d ns", wait)
	}
	r.Wait(0)
	r.want("first", schedule.Failed, schedule.NoteNoRule)
	r.want("last", schedule.Planned, "")
}

func TestMatchAgreesWithAScan(t *testing.T) {
	word := rapid.StringOfN(rapid.SampledFrom([]rune("ab\x00")), 0, 4, -1)
	rapid.Check(t, func(t *rapid.T) {
		r := setup(t)
		r.SkipTwin = true
		patterns := map[string]string{}
		for range rapid.IntRange(0, 12).Draw(t, "rules") {
			id, pattern := word.Draw(t, "id"), word.Draw(t, "pattern")
			r.rule(id, pattern, "true")
			patterns[id] = pattern
		}
		job := word.Draw(t, "job")
		want, found := "", false
		for _, id := range slices.Sorted(maps.Keys(patterns)) {
			if strings.HasPrefix(job, patterns[id]) && (!found || len(patterns[id]) > len(patterns[want])) {
				want, found = id, true
			}
		}
		if got, ok := r.Schedule.Match(job); ok != found || got.ID != want {
			t.Fatalf("matched %q (%v), want %q (%v)", got.ID, ok, want, found)
		}
	})
}

func TestTriggeredJobKeepsItsRunner(t *testing.T) {
	r := setup(t)
	r.rule("r", "a", "old")
	r.set("a", 0)
	r.rule("r", "a", "new")
	fsmtest.Must(r.Replica, 0, &schedule.RemoveRule{ID: "r"})
	attempt := r.claim(schedule.Claim{Leader: 1, Slots: 1})[0]
	if attempt.Runner.Args[0] != "old" || !r.finish(attempt, "") {
		t.Fatalf("attempt %+v", attempt)
	}
	r.want("a", schedule.Executed, "")
	if _, err := fsmtest.Do(r.Replica, 0, &schedule.RemoveRule{ID: "r"}); !errors.Is(err, schedule.ErrNoRule) {
		t.Errorf("the outcome brought the rule back: %v", err)
	}
}

// threeTriggered has leader 10 running a, with b and c waiting.
func threeTriggered(t *testing.T) (replica, schedule.Attempt) {
	r := setup(t)
	r.rule("r", "", "true")
	r.set("c", 3)
	r.set("a", 1)
	r.set("b", 2)
	r.Wait(3)
	first := r.claim(schedule.Claim{Leader: 10, Slots: 1})
	if counts := r.Schedule.Counts(); ids(first) != "a#1" || counts.Running != 1 || counts.Waiting != 2 {
		t.Fatalf("claimed %s, leaving %+v", ids(first), counts)
	}
	return r, first[0]
}

func TestClaimSkipsWhatRunsAndRepeatsWhatWasLost(t *testing.T) {
	r, a := threeTriggered(t)
	for range 2 {
		if got := ids(r.claim(schedule.Claim{Leader: 10, Slots: 5, Running: []schedule.RunKey{a.Key}, AtMostOnce: true})); got != "b#1 c#1" {
			t.Fatalf("claimed %s", got)
		}
	}
}

func TestNewLeaderRunsAgainWithTheSameKey(t *testing.T) {
	r, old := threeTriggered(t)
	taken := r.claim(schedule.Claim{Leader: 20, Slots: 5})
	if ids(taken) != "a#2 b#1 c#1" || taken[0].Key != old.Key || taken[1].Key == old.Key {
		t.Fatalf("took over %+v from %+v", taken, old)
	}
	if late := r.claim(schedule.Claim{Leader: 10, Slots: 5}); late != nil {
		t.Errorf("the deposed leader claimed %s", ids(late))
	}
	if r.finish(old, "late") || !r.finish(taken[0], "") {
		t.Error("only the latest attempt's outcome should count")
	}
	r.want("a", schedule.Executed, "")
}

func TestAtMostOnceFailsOnlyWhatMayHaveBegun(t *testing.T) {
	r, _ := threeTriggered(t)
	if got := ids(r.claim(schedule.Claim{Leader: 20, Slots: 5, AtMostOnce: true})); got != "b#1 c#1" {
		t.Fatalf("claimed %s", got)
	}
	r.want("a", schedule.Failed, schedule.NoteInterrupted)
}

func TestStaleOutcomeChangesNothing(t *testing.T) {
	r, a := threeTriggered(t)
	fsmtest.Must(r.Replica, 0, &schedule.SetJob{ID: "a", At: a.At})
	again := r.claim(schedule.Claim{Leader: 10, Slots: 1, Running: []schedule.RunKey{a.Key}})[0]
	if again.JobID != "a" || again.Key == a.Key || r.finish(a, "stale") {
		t.Fatalf("%+v was not kept apart from %+v", again, a)
	}
	r.want("a", schedule.Triggered, "")
	fsmtest.Must(r.Replica, 0, &schedule.RemoveJob{ID: "a"})
	accepted := r.finish(again, "")
	if got, want := r.Schedule.Counts(), (schedule.Counts{Jobs: 2, Triggered: 2, Waiting: 2, Rules: 1}); accepted || got != want {
		t.Errorf("outcome accepted: %v; counts %+v, want %+v", accepted, got, want)
	}
}

func TestRuleRemembersItsLastFailure(t *testing.T) {
	r, a := threeTriggered(t)
	r.finish(a, "exit status 3")
	r.finish(r.claim(schedule.Claim{Leader: 10, Slots: 1})[0], "")
	r.set("a", time.Hour)
	r.rule("r", "", "fixed")
	if rule, _ := r.Schedule.Rule("r"); rule.Last.ID != "b" || rule.LastFailure.ID != "a" || rule.LastFailure.Note != "exit status 3" {
		t.Errorf("last %+v, last failure %+v", rule.Last, rule.LastFailure)
	}
}

func TestPruneTakesOnlyJobsThatEndedLongEnoughAgo(t *testing.T) {
	r, a := threeTriggered(t)
	r.finish(a, "")
	r.Wait(1)
	r.finish(r.claim(schedule.Claim{Leader: 10, Slots: 1})[0], "no")
	r.Wait(time.Hour - 1)
	if pruned := fsmtest.Must(r.Replica, 0, &schedule.Prune{Keep: time.Hour}); pruned != 1 {
		t.Fatalf("pruned %d", pruned)
	}
	r.want("b", schedule.Failed, "no")
	r.want("c", schedule.Triggered, "")
}

func TestAnEntryFiresABoundedNumber(t *testing.T) {
	r := setup(t)
	r.SkipTwin = true
	r.rule("r", "", "true")
	for i := range 1500 {
		r.set(fmt.Sprint(i), 1)
	}
	for _, want := range []int{1024, 1500} {
		r.Wait(1)
		if r.Schedule.Counts().Triggered != want {
			t.Fatalf("%+v, want %d triggered", r.Schedule.Counts(), want)
		}
	}
}

func TestListingAndNextRuns(t *testing.T) {
	r := setup(t)
	r.rule("wide", "a", "true")
	r.rule("narrow", "a.2", "true")
	r.rule("idle", "z", "true")
	for i, id := range []string{"b", "a.2", "a.3", "a.1", "a"} {
		r.set(id, time.Duration(i+1)*time.Hour)
	}
	for from, want := range map[string]string{"": "a.1a.2a.3", "a.2": "a.2a.3", "b": ""} {
		got := ""
		for job := range r.Schedule.Jobs("a.", from) {
			got += job.ID
		}
		if got != want {
			t.Errorf("from %q: %q, want %q", from, got, want)
		}
	}
	if next, complete := r.Schedule.NextRuns(5); !complete || len(next) != 2 || next["wide"].ID != "a.3" || next["narrow"].ID != "a.2" {
		t.Errorf("next runs %v, complete: %v", next, complete)
	}
	if next, complete := r.Schedule.NextRuns(2); complete || len(next) != 1 {
		t.Errorf("within two jobs: %v, complete: %v", next, complete)
	}
}
