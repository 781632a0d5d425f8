package cron_test

import (
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"trivet/fsm/cron"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

func pushing(name string) cron.Spec {
	return cron.Spec{Name: name, Schedule: "@hourly", Job: (&jobs.Job{Queue: "q", Type: "Report", Args: "[1]"}).Pack()}
}

func set(r *fsmtest.Replica, specs ...cron.Spec) { fsmtest.Must(r, 0, &cron.Configure{Entries: specs}) }

// fireNow is what a leader would send if an occurrence were due at this moment.
func fireNow(r *fsmtest.Replica, name string) *cron.Fire {
	entry, _ := r.Cron.Entry(name)
	now := r.Stamp.Wall
	return &cron.Fire{
		Name: name, Revision: entry.Revision, From: entry.Next.At, AsOf: now,
		Runs: []op.Wall{now}, Next: cron.Occurrence{At: now.Add(time.Hour)},
	}
}

func TestAnOccurrenceThatTwoLeadersFireHappensOnce(t *testing.T) {
	r := fsmtest.New(t)
	set(r, pushing("a"))
	fire := fireNow(r, "a")
	fsmtest.Must(r, 0, fire)
	if _, err := fsmtest.Do(r, 0, fire); !errors.Is(err, cron.ErrStale) {
		t.Fatal(err)
	}
	queued := slices.Collect(r.Jobs.Waiting("q", 0))
	want := jobs.Job{Queue: "q", Type: "Report", Args: "[1]", JID: "a-20300101T000000Z", Created: r.Stamp.Wall}
	if len(queued) != 1 || queued[0].Job.Unpack() != want {
		t.Fatalf("queued %+v", queued)
	}
}

func TestAFireIsRefusedUnlessItsViewStillHolds(t *testing.T) {
	other := pushing("a")
	other.Schedule = "@daily"
	for name, c := range map[string]struct {
		meanwhile func(*fsmtest.Replica)
		want      error
	}{
		"changed":   {func(r *fsmtest.Replica) { set(r, other) }, cron.ErrStale},
		"removed":   {func(r *fsmtest.Replica) { r.Send(0, &cron.Remove{Name: "a"}) }, cron.ErrStale},
		"set anew":  {func(r *fsmtest.Replica) { r.Send(0, &cron.Remove{Name: "a"}); set(r, pushing("a")) }, cron.ErrStale},
		"early":     {func(r *fsmtest.Replica) { r.Stamp.Wall-- }, cron.ErrEarly},
		"no clock":  {func(r *fsmtest.Replica) { r.Stamp.WallAgreed = false }, cron.ErrEarly},
		"set again": {func(r *fsmtest.Replica) { set(r, pushing("a")) }, nil},
	} {
		r := fsmtest.New(t)
		set(r, pushing("a"))
		fire := fireNow(r, "a")
		c.meanwhile(r)
		if _, err := fsmtest.Do(r, 0, fire); !errors.Is(err, c.want) || (r.Jobs.Available("q") == 1) != (err == nil) {
			t.Errorf("%s: got %v with %d jobs, want %v", name, err, r.Jobs.Available("q"), c.want)
		}
	}
}

func TestAnEntrySetWithoutAnAgreedClockStartsWhenThereIsOne(t *testing.T) {
	r := fsmtest.New(t)
	r.Stamp.WallAgreed = false
	set(r, pushing("a"))
	slow := fireNow(r, "a")
	r.Stamp.WallAgreed = true
	r.Wait(24 * time.Hour)
	for range 2 {
		_, err := fsmtest.Do(r, 0, slow)
		if entry, _ := r.Cron.Entry("a"); !errors.Is(err, cron.ErrStale) || entry.Since != r.Stamp.Wall || entry.Runs != 0 {
			t.Fatalf("got %v, and %+v", err, entry)
		}
	}
	fsmtest.Must(r, 0, fireNow(r, "a"))
}

func TestOnlyNewTimesRestartAnEntry(t *testing.T) {
	r, spec := fsmtest.New(t), pushing("a")
	set(r, spec)
	planned := fsmtest.Must(r, 0, fireNow(r, "a")).Next
	r.Wait(2 * time.Hour)
	spec.Missed = cron.All
	set(r, spec)
	if entry, _ := r.Cron.Entry("a"); entry.Next != planned {
		t.Errorf("a due occurrence was dropped: %+v", entry)
	}
	spec.Zone = "Asia/Tokyo"
	set(r, spec)
	if entry, _ := r.Cron.Entry("a"); entry.Next.At != 0 || entry.Since != r.Stamp.Wall || entry.Runs != 1 {
		t.Errorf("after a change of zone: %+v", entry)
	}
}

func TestAnEntryFiresItsOwnRuleOrSaysThatItIsGone(t *testing.T) {
	r, shell := fsmtest.New(t), schedule.Runner{Kind: schedule.Shell, Args: []string{"true"}}
	fsmtest.Must(r, 0, &schedule.SetRule{ID: "mine", Pattern: "b.", Runner: shell})
	fsmtest.Must(r, 0, &schedule.SetRule{ID: "longer", Pattern: "b.a", Runner: shell})
	set(r, cron.Spec{Name: "a", Rule: "mine"})
	fsmtest.Must(r, 0, fireNow(r, "a"))
	if job, _ := r.Schedule.Job("b.a-20300101T000000Z"); job.Status != schedule.Triggered || job.RuleID != "mine" {
		t.Errorf("got %+v", job)
	}
	fsmtest.Must(r, 0, &schedule.RemoveRule{ID: "mine"})
	r.Wait(time.Hour)
	if entry := fsmtest.Must(r, 0, fireNow(r, "a")); entry.Runs != 1 || entry.Refused != 1 || entry.Note != "no such rule" {
		t.Errorf("got %+v", entry)
	}
}

func TestConfigureIsAllOrNothing(t *testing.T) {
	r, throttle := fsmtest.New(t), jobs.Throttle{Queue: "q", Concurrency: 2}
	for want, bad := range map[error]*cron.Configure{
		schedule.ErrNoRule:  {Entries: []cron.Spec{pushing("a"), {Name: "b", Rule: "none"}}, Throttles: []jobs.Throttle{throttle}},
		jobs.ErrBadThrottle: {Entries: []cron.Spec{pushing("a")}, Throttles: []jobs.Throttle{throttle, {Queue: "r"}}},
		cron.ErrNamedTwice:  {Entries: []cron.Spec{pushing("a"), pushing("a")}},
	} {
		if _, err := fsmtest.Do(r, 0, bad); !errors.Is(err, want) || r.Cron.Len()+r.Jobs.ThrottleCount() > 0 {
			t.Fatalf("got %v, want %v and no change", err, want)
		}
	}
	fsmtest.Must(r, 0, &cron.Configure{Entries: []cron.Spec{pushing("a"), pushing("b")}, Throttles: []jobs.Throttle{throttle}})
	got := fsmtest.Must(r, 0, &cron.Configure{Entries: []cron.Spec{pushing("b"), pushing("c")}, Prune: true})
	want := cron.Changes{
		Entries:   []cron.Change{{"b", cron.Unchanged}, {"c", cron.Created}, {"a", cron.Removed}},
		Throttles: []cron.Change{{"q", cron.Removed}},
	}
	if !reflect.DeepEqual(got, want) || r.Cron.Len() != 2 || r.Jobs.ThrottleCount() != 0 {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestFromLevel3ACorrectionMayMoveTheNextOccurrenceCloser(t *testing.T) {
	for level, want := range map[op.Level]error{op.WorkflowLevel: cron.ErrStale, op.ResilienceLevel: nil} {
		r := fsmtest.New(t)
		set(r, pushing("a"))
		fsmtest.Must(r, 0, fireNow(r, "a"))
		closer, tx := fireNow(r, "a"), &op.Tx{Level: level}
		closer.Next.At, tx.Wall, tx.WallAgreed = r.Stamp.Wall.Add(time.Minute), r.Stamp.Wall, true
		if _, err := closer.Apply(r.Cron, tx); !errors.Is(err, cron.ErrStale) {
			t.Errorf("at level %d, one that also runs got %v", level, err)
		}
		closer.Runs = nil
		if _, err := closer.Apply(r.Cron, tx); !errors.Is(err, want) {
			t.Errorf("at level %d: got %v, want %v", level, err, want)
		}
	}
}

func TestAPolicyForAnImpossibleQueueRefusesTheWholeConfiguration(t *testing.T) {
	r := fsmtest.New(t)
	configure := &cron.Configure{
		Entries:  []cron.Spec{pushing("a")},
		Policies: []jobs.SetPolicy{{Queue: "no spaces", Policy: jobs.Policy{Priorities: true}}},
	}
	changes, err := fsmtest.Do(r, 0, configure.Command())
	if !errors.Is(err, jobs.ErrBadPolicy) || r.Cron.Len() != 0 {
		t.Errorf("got %+v and %v, with %d entries", changes, err, r.Cron.Len())
	}
}
