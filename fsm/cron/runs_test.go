package cron_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/fsm/cron"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/schedule"
)

// story drives the entry "a", and stands in for its leader and its workers.
type story struct {
	*fsmtest.Replica
	t *testing.T
}

func begin(t *testing.T, rule string, options cron.Options) story {
	s := story{fsmtest.New(t), t}
	fsmtest.Must(s.Replica, 0, &schedule.SetRule{ID: "r", Pattern: "p.", Runner: schedule.Runner{Kind: schedule.Shell, Args: []string{"true"}}})
	spec := cron.Spec{Name: "a", Rule: rule, Options: options, Job: (&jobs.Job{Queue: "q", Type: "T", Args: "[]", Retry: 1}).Pack()}
	fsmtest.Must(s.Replica, 0, (&cron.Configure{Entries: []cron.Spec{spec}}).Command())
	return s
}

func (s story) occur(times int) {
	for range times {
		s.Wait(time.Second)
		fsmtest.Must(s.Replica, 0, fireNow(s.Replica, "a"))
	}
}

func (s story) entry() cron.Entry {
	entry, _ := s.Cron.Entry("a")
	return entry
}

func (s story) runs() []cron.Run { return slices.Collect(s.Cron.Runs("a")) }

// want takes the outcomes, the newest first.
func (s story) want(outcomes string, failedInARow uint64) {
	s.t.Helper()
	var got []string
	for _, run := range s.runs() {
		got = append(got, string(run.Outcome))
	}
	if strings.Join(got, " ") != outcomes || s.entry().FailedInARow != failedInARow {
		s.t.Fatalf("got %v and %d failed in a row, want %s and %d", got, s.entry().FailedInARow, outcomes, failedInARow)
	}
}

func (s story) claim(leader uint64) []schedule.Attempt {
	return fsmtest.Must(s.Replica, 0, &schedule.Claim{Leader: leader, Slots: 10})
}

func (s story) finish(a schedule.Attempt, failure string) {
	finish := schedule.Finish{JobID: a.JobID, Key: a.Key, Attempt: a.Number, Failed: failure != "", Note: failure}
	fsmtest.Must(s.Replica, 0, &cron.Finish{Finish: finish, Output: "said " + failure})
}

// fetch reserves the next job, and returns its jid.
func (s story) fetch() string {
	jid := slices.Collect(s.Jobs.Waiting("q", 0))[0].Job.Head().JID
	fsmtest.Must(s.Replica, 0, &jobs.Fetch{Queues: []string{"q"}})
	return jid
}

func TestARunFollowsItsJobThroughARetry(t *testing.T) {
	s := begin(t, "", cron.Options{})
	s.occur(1)
	jid := s.fetch()
	s.want("running", 0)
	fsmtest.Must(s.Replica, 0, &jobs.Fail{JID: jid, Cause: jobs.Cause{ErrType: "Boom", Message: "no"}})
	s.want("failed", 1)
	if run := s.runs()[0]; run.Error != "Boom: no" || !run.Open() {
		t.Errorf("got %+v", run)
	}
	s.Wait(time.Hour)
	s.fetch()
	s.Wait(3 * time.Second)
	fsmtest.Must(s.Replica, 0, &jobs.Ack{JID: jid})
	s.want("succeeded", 0)
	if run := s.runs()[0]; run.Attempts != 2 || run.Ended != run.Started.Add(3*time.Second) || run.Error != "" || s.entry().LastSuccess != run.Ended {
		t.Errorf("got %+v", run)
	}
}

func TestNoWayForAJobToVanishBlocksItsEntry(t *testing.T) {
	for name, remove := range map[string]func(story){
		"flush": func(s story) { s.Send(0, &jobs.Flush{}) },
		"queue": func(s story) { s.Send(0, &jobs.ChangeQueues{Names: []string{"q"}, Change: jobs.Remove}) },
	} {
		s := begin(t, "", cron.Options{Overlap: cron.SkipOverlap})
		s.occur(2)
		s.want("skipped running", 0)
		remove(s)
		s.occur(1)
		t.Log(name)
		s.want("running skipped failed", 1)
	}
}

func TestALongRunIsFollowedAfterItHasLeftTheLatest(t *testing.T) {
	s := begin(t, "r", cron.Options{Overlap: cron.SkipOverlap})
	s.occur(1)
	attempt := s.claim(1)[0]
	s.occur(30)
	s.want(strings.Repeat("skipped ", cron.KeptRuns)+"running", 0)
	s.finish(attempt, "exit status 1")
	s.occur(1)
	s.want("running"+strings.Repeat(" skipped", cron.KeptRuns-1), 1)
	if s.entry().Skipped != 30 {
		t.Errorf("got %+v", s.entry())
	}
}

func TestQueuedOccurrencesRunOneAtATimeInOrderWhoeverLeads(t *testing.T) {
	s := begin(t, "r", cron.Options{Overlap: cron.QueueOverlap})
	s.occur(103)
	if entry := s.entry(); len(entry.Queued) != 100 || entry.Skipped != 2 {
		t.Fatalf("%d are queued and %d skipped", len(entry.Queued), entry.Skipped)
	}
	var last string
	for leader := range uint64(4) {
		s.claim(2*leader + 1)
		attempts := s.claim(2*leader + 2)
		if len(attempts) != 1 || attempts[0].JobID <= last {
			t.Fatalf("after %s came %+v", last, attempts)
		}
		last = attempts[0].JobID
		s.finish(attempts[0], "")
	}
	fsmtest.Must(s.Replica, 0, &cron.Pause{Name: "a", Paused: true})
	if entry := s.entry(); len(entry.Queued) != 0 || entry.Runs+entry.Skipped != 103 {
		t.Errorf("after the pause: %+v", entry)
	}
}

func TestARuleIsRetriedWithADoublingBackOff(t *testing.T) {
	s := begin(t, "r", cron.Options{Retries: 2, Backoff: 10 * time.Second, Timeout: time.Minute})
	s.occur(1)
	for _, wait := range []time.Duration{10 * time.Second, 20 * time.Second} {
		attempt := s.claim(1)[0]
		if timeout, _ := s.Cron.Timeout(attempt.JobID); timeout != time.Minute {
			t.Errorf("the timeout is %v", timeout)
		}
		s.finish(attempt, "no")
		s.want("running", 0)
		s.Wait(wait - time.Millisecond)
		if early := s.claim(1); len(early) > 0 {
			t.Fatalf("retried before %v", wait)
		}
		s.Wait(time.Millisecond)
	}
	s.finish(s.claim(1)[0], "still no")
	s.want("failed", 1)
	if run := s.runs()[0]; run.Attempts != 3 || run.Error != "still no" || run.Output != "said still no" || run.Open() {
		t.Errorf("got %+v", run)
	}
}

func TestARemovedScheduleOrRuleEndsTheRun(t *testing.T) {
	s := begin(t, "r", cron.Options{Overlap: cron.SkipOverlap, Retries: 1})
	s.occur(1)
	fsmtest.Must(s.Replica, 0, &schedule.RemoveJob{ID: s.runs()[0].ID})
	fsmtest.Must(s.Replica, 0, &schedule.RemoveRule{ID: "r"})
	s.occur(1)
	s.want("failed failed", 2)
}

func TestAPausedEntryRunsOnlyByHand(t *testing.T) {
	s := begin(t, "", cron.Options{})
	stale := fireNow(s.Replica, "a")
	fsmtest.Must(s.Replica, 0, &cron.Pause{Name: "a", Paused: true})
	set(s.Replica, pushing("a")) // with other times
	for _, fire := range []*cron.Fire{stale, fireNow(s.Replica, "a")} {
		if _, err := fsmtest.Do(s.Replica, 0, fire); err == nil {
			t.Error("it fired")
		}
	}
	first, second := fsmtest.Must(s.Replica, 0, &cron.RunNow{Name: "a"}), fsmtest.Must(s.Replica, 0, &cron.RunNow{Name: "a"})
	if first.ID == second.ID || s.Jobs.Available("q") != 2 {
		t.Errorf("got %+v and %+v", first, second)
	}
	s.Wait(24 * time.Hour)
	fsmtest.Must(s.Replica, 0, &cron.Pause{Name: "a"})
	if entry := s.entry(); entry.Since != s.Stamp.Wall || entry.Next.At != 0 {
		t.Errorf("it does not start from the present: %+v", entry)
	}
}

func TestRunsAreBoundedAndGoWithTheirEntry(t *testing.T) {
	s := begin(t, "", cron.Options{})
	s.occur(270)
	if len(s.runs()) != 256 || s.entry().Unfinished != 256 {
		t.Errorf("it has %d runs, of which %d are unfinished", len(s.runs()), s.entry().Unfinished)
	}
	fsmtest.Must(s.Replica, 0, &cron.Remove{Name: "a"})
	fsmtest.Must(s.Replica, 0, &jobs.Ack{JID: s.fetch()})
	if len(s.runs()) > 0 || s.Cron.Len() > 0 {
		t.Errorf("%d runs are left", len(s.runs()))
	}
}

func TestASnoozeOrARequeueFailsNoRun(t *testing.T) {
	s := begin(t, "", cron.Options{})
	s.Send(0, &jobs.SetPolicy{Queue: "q", Policy: jobs.Policy{OnError: []jobs.ErrorRule{{ErrType: "Later", Action: jobs.Snooze, Delay: time.Minute}}}})
	s.occur(1)
	fsmtest.Must(s.Replica, 0, &jobs.Fail{JID: s.fetch(), Cause: jobs.Cause{ErrType: "Later"}})
	s.want("running", 0)
	s.Wait(time.Minute)
	held := s.Jobs.Locate(s.fetch())[0].Reservation
	fsmtest.Must(s.Replica, 0, &jobs.Free{Reservations: []jobs.Return{*held.Return()}})
	s.want("running", 0)
	fsmtest.Must(s.Replica, 0, &jobs.Ack{JID: s.fetch()})
	s.want("succeeded", 0)
}

func TestARunFollowsItsJobOutOfTheDeadSet(t *testing.T) {
	move := func(s story, from jobs.Set, action jobs.Action) {
		key := slices.Collect(s.Jobs.Entries(from, 0))[0].Key
		fsmtest.Must(s.Replica, 0, &jobs.Move{From: from, Action: action, Keys: []jobs.Key{key}})
	}
	for name, c := range map[string]struct {
		then     func(story)
		outcomes string
		inARow   uint64
	}{
		"it succeeds": {func(s story) {
			move(s, jobs.Dead, jobs.Requeue)
			s.Send(0, &jobs.Ack{JID: s.fetch()})
		}, "running succeeded", 0},
		"it dies again": {func(s story) {
			move(s, jobs.Dead, jobs.Requeue)
			s.Send(0, &jobs.Fail{JID: s.fetch()})
		}, "running failed", 1},
		"it stays":      {func(story) {}, "running failed", 1},
		"it is deleted": {func(s story) { move(s, jobs.Dead, jobs.Discard) }, "running failed", 1},
		"it is flushed": {func(s story) { s.Send(0, &jobs.Flush{}) }, "running failed", 1},
	} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, "", cron.Options{Overlap: cron.SkipOverlap})
			s.occur(1)
			s.Send(0, &jobs.Fail{JID: s.fetch()})
			move(s, jobs.Retries, jobs.Kill)
			s.Restart()
			c.then(s)
			s.occur(1)
			s.want(c.outcomes, c.inARow)
			if unfinished := s.entry().Unfinished; unfinished != 1 {
				t.Errorf("%d runs are unfinished", unfinished)
			}
		})
	}
}
