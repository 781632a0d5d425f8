package jobs_test

import (
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"testing"
	"time"

	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

func newJob(queue, jid string) jobs.Job {
	return jobs.Job{Queue: queue, JID: jid, Type: "T", Args: "[]", Retry: jobs.DefaultRetry}
}

func push(r *fsmtest.Replica, all ...jobs.Job) {
	command := &jobs.Push{}
	for _, job := range all {
		command.Jobs = append(command.Jobs, job.Pack())
	}
	fsmtest.Must(r, 0, command)
}

func fetch(r *fsmtest.Replica, queues ...string) *jobs.Reservation {
	return fsmtest.Must(r, 0, &jobs.Fetch{Queues: queues})
}

func jids(entries iter.Seq[jobs.Entry]) (list []string) {
	for entry := range entries {
		list = append(list, entry.Job.Head().JID)
	}
	return list
}

func only(t *testing.T, r *fsmtest.Replica, set jobs.Set) jobs.Entry {
	t.Helper()
	entries := slices.Collect(r.Jobs.Entries(set, 0))
	equal(t, "jobs in the set", len(entries), 1)
	return entries[0]
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func TestPackKeepsEveryField(t *testing.T) {
	job := jobs.Job{
		Queue: "q", JID: "j", Type: "t", ReserveSeconds: -1, Due: 2, Args: "[3]", Custom: "{4}", At: "5",
		CreatedText: "6", Created: 7, Retry: -8, Backtrace: 9, HasBacktrace: true, Extras: "x",
		Failure: &jobs.Failure{RetryCount: 1, Remaining: 2, FailedAt: 3, NextAt: 4, Cause: jobs.Cause{ErrType: "e", Message: "m", Backtrace: []string{"b"}}},
	}
	equal(t, "job", job.Pack().Unpack(), job)
}

func TestPushRefusesAllIfOneJobIsMalformed(t *testing.T) {
	r := fsmtest.New(t)
	good, extra := newJob("q", "1"), newJob("q", "2")
	extra.Extras = "x"
	bad := []jobs.Packed{extra.Pack(), good.Pack() + "x"}
	for size := range len(good.Pack()) {
		bad = append(bad, good.Pack()[:size])
	}
	for _, job := range bad {
		_, err := fsmtest.Do(r, 0, &jobs.Push{Jobs: []jobs.Packed{good.Pack(), job}})
		equal(t, "error", err, jobs.ErrBadJob)
	}
	equal(t, "available", r.Jobs.Available("q"), 0)
}

func TestScheduledJobIsNeverEarly(t *testing.T) {
	r := fsmtest.New(t)
	job := newJob("q", "later")
	job.Due = r.Stamp.Wall.Add(time.Hour)
	push(r, job)
	equal(t, "deadline", r.Next().Wall, job.Due)
	r.Wait(time.Hour - 1)
	_, known := r.Jobs.Queue("q")
	equal(t, "queue known", known, false)

	r.Stamp.WallAgreed = false
	r.Wait(time.Minute)
	push(r, newJob("q", "now"), job)
	equal(t, "queue while the clock is in doubt", jids(r.Jobs.Waiting("q", 0)), []string{"now"})
	r.Stamp.WallAgreed = true
	r.Wait(0)
	equal(t, "queue", jids(r.Jobs.Waiting("q", 0)), []string{"now", "later", "later"})
	equal(t, "deadlines", r.Next(), op.NoDeadlines())
}

func TestRetriesBackOffAndEndInTheDeadSet(t *testing.T) {
	r := fsmtest.New(t)
	job := newJob("q", "j")
	push(r, job)
	var lastDue op.Wall
	for c := range int64(jobs.DefaultRetry) {
		fetch(r, "q")
		fsmtest.Must(r, 0, &jobs.Fail{JID: "j"})
		entry := only(t, r, jobs.Retries)
		lastDue = entry.Key.At
		equal(t, "failure", *entry.Job.Unpack().Failure, jobs.Failure{RetryCount: c, Remaining: 25 - c, FailedAt: r.Stamp.Wall, NextAt: lastDue})
		delay := time.Duration(lastDue - r.Stamp.Wall)
		if jitter := int64(delay/time.Second) - c*c*c*c - 15; jitter < 0 || jitter > 29*(c+1) || jitter%(c+1) != 0 {
			t.Fatalf("retry %d waits %v", c, delay)
		}
		r.Wait(delay)
	}
	fetch(r, "q")
	fsmtest.Must(r, 0, &jobs.Fail{JID: "j"})
	equal(t, "failure", *only(t, r, jobs.Dead).Job.Unpack().Failure, jobs.Failure{RetryCount: 25, FailedAt: r.Stamp.Wall, NextAt: lastDue})
	equal(t, "outcomes", r.Jobs.Counters().Outcomes, jobs.Outcomes{Processed: 26, Failed: 26})

	r.Wait(180*24*time.Hour - 1)
	equal(t, "dead", r.Jobs.Size(jobs.Dead), 1)
	r.Wait(1)
	equal(t, "dead and queued", r.Jobs.Size(jobs.Dead)+r.Jobs.Available("q"), 0)
}

func TestFirstFailureFollowsRetry(t *testing.T) {
	for retry, want := range map[int64][2]int{0: {0, 0}, 1: {1, 0}, -1: {0, 1}, -7: {0, 1}} {
		r := fsmtest.New(t)
		job := newJob("q", "j")
		job.Retry = retry
		push(r, job)
		fetch(r, "q")
		fsmtest.Must(r, 0, &jobs.Fail{JID: "j"})
		equal(t, fmt.Sprint("retries and dead for retry ", retry), [2]int{r.Jobs.Size(jobs.Retries), r.Jobs.Size(jobs.Dead)}, want)
		equal(t, "failed", r.Jobs.Counters().Failed, 1)
	}
}

func TestBacktraceLength(t *testing.T) {
	for _, c := range []struct {
		has   bool
		lines int64
		want  []string
	}{{false, 0, []string{"a", "b"}}, {true, 0, nil}, {true, -1, nil}, {true, 1, []string{"a"}}, {true, 9, []string{"a", "b", "c"}}} {
		r := fsmtest.New(t)
		job := newJob("q", "j")
		job.HasBacktrace, job.Backtrace = c.has, c.lines
		push(r, job)
		fetch(r, "q")
		fsmtest.Must(r, 0, &jobs.Fail{JID: "j", Cause: jobs.Cause{Backtrace: []string{"a", "b", "c"}}, DefaultBacktrace: 2})
		equal(t, fmt.Sprint("backtrace for ", c), only(t, r, jobs.Retries).Job.Unpack().Failure.Backtrace, c.want)
	}
}

func TestReservationExpiresOnElapsedTime(t *testing.T) {
	for seconds, want := range map[int64]time.Duration{0: 30 * time.Minute, -5: time.Minute, 1: time.Minute, 90: 90 * time.Second} {
		r := fsmtest.New(t)
		job := newJob("q", "j")
		job.ReserveSeconds = seconds
		push(r, job)
		fetch(r, "q")
		r.Stamp.Wall = r.Stamp.Wall.Add(48 * time.Hour)
		r.Wait(want - 1)
		equal(t, "working", r.Jobs.Working(), 1)
		r.Wait(1)
		equal(t, "cause", only(t, r, jobs.Retries).Job.Unpack().Failure.Cause,
			jobs.Cause{ErrType: "ReservationExpired", Message: "Faktory job reservation expired"})
		equal(t, "a late ack counts", fsmtest.Must(r, 0, &jobs.Ack{JID: "j"}), false)
		equal(t, "expired", r.Jobs.Counters().Expired, 1)
	}
}

func TestEachReportSettlesOneReservationOfASharedJID(t *testing.T) {
	r := fsmtest.New(t)
	for _, wid := range []string{"a", "b", "c"} {
		job := newJob("q", "same")
		job.Args = wid
		push(r, job)
		fsmtest.Must(r, 0, &jobs.Fetch{Queues: []string{"q"}, WID: wid})
	}
	fsmtest.Must(r, 0, &jobs.Fail{JID: "same", WID: "b"})
	equal(t, "the failed job", only(t, r, jobs.Retries).Job.Unpack().Args, "b")
	var holders []string
	for held := range r.Jobs.Reservations(0) {
		holders = append(holders, held.WID)
	}
	equal(t, "holders", holders, []string{"a", "c"})
	for _, want := range []bool{true, true, false} {
		equal(t, "ack by a stranger", fsmtest.Must(r, 0, &jobs.Ack{JID: "same", WID: "z"}), want)
	}
	if _, err := fsmtest.Do(r, 0, &jobs.Fail{JID: "same"}); !errors.Is(err, jobs.ErrNotReserved) {
		t.Fatal(err)
	}
}

func TestReturnedJobsRegainTheirPlaces(t *testing.T) {
	r := fsmtest.New(t)
	push(r, newJob("q", "1"), newJob("q", "2"), newJob("q", "3"))
	before := slices.Collect(r.Jobs.Waiting("q", 0))
	first, second := fetch(r, "q"), fetch(r, "q")
	r.Wait(time.Second)
	r.Deliveries()
	fsmtest.Must(r, 0, first.Return())
	fsmtest.Must(r, 0, second.Return())
	equal(t, "queue", slices.Collect(r.Jobs.Waiting("q", 0)), before)
	equal(t, "events", len(r.Deliveries()), 2)
	equal(t, "working", r.Jobs.Working(), 0)

	flushed := fetch(r, "q")
	fsmtest.Must(r, 0, &jobs.Flush{})
	push(r, newJob("q", "1"))
	fetch(r, "q")
	fsmtest.Must(r, 0, flushed.Return())
	equal(t, "working after a stale return", r.Jobs.Working(), 1)
}

func TestQueuesAnnounceOnlyWhatCanBeFetched(t *testing.T) {
	r := fsmtest.New(t)
	ready := []op.Delivery{{Event: jobs.Ready{Queue: "q"}}}
	push(r, newJob("q", "1"), newJob("q", "2"))
	equal(t, "events of a push", r.Deliveries(), ready)
	equal(t, "paused", fsmtest.Must(r, 0, &jobs.ChangeQueues{Change: jobs.Pause, Names: []string{"q", "unknown"}}), 1)
	push(r, newJob("q", "3"))
	equal(t, "events while paused", r.Deliveries(), nil)
	equal(t, "fetch while paused", fetch(r, "q"), nil)
	fsmtest.Must(r, 0, &jobs.ChangeQueues{Change: jobs.Resume, All: true})
	equal(t, "events of a resume", r.Deliveries(), ready)
	equal(t, "queues", len(slices.Collect(r.Jobs.Queues())), 1)
}

func TestCloneKeepsItsQueuesWhileManyChange(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	const queues = 300 // enough for the tree of queues to split and merge
	for i := range queues {
		push(r, newJob(fmt.Sprint(i), "1"))
	}
	clone, digest := r.Clone(), r.Digest()
	for i := range queues {
		fsmtest.Must(r, 0, &jobs.ChangeQueues{Change: jobs.Remove, Names: []string{fmt.Sprint(i)}})
		push(r, newJob(fmt.Sprint((i*7+1)%queues), "2"))
	}
	equal(t, "digest", clone.Digest(), digest)
}

func TestOneEntryEnqueuesABoundedNumberOfDueJobs(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	job := newJob("q", "j")
	job.Due = r.Stamp.Wall.Add(time.Second)
	push(r, slices.Repeat([]jobs.Job{job}, 5000)...)
	r.Wait(time.Second)
	equal(t, "enqueued by one entry", r.Jobs.Available("q"), 2048)
	for r.Next().Wall <= r.Stamp.Wall {
		r.Wait(0)
	}
	equal(t, "enqueued", r.Jobs.Available("q"), 5000)
}

func TestKeysNameJobsUntilTheyMove(t *testing.T) {
	r := fsmtest.New(t)
	for i, jid := range []string{"a", "b", "c"} {
		job := newJob("q", jid)
		push(r, job)
		job.Due = r.Stamp.Wall.Add(time.Duration(3-i) * time.Hour)
		push(r, job)
	}
	equal(t, "second page", jids(r.Jobs.Entries(jobs.Scheduled, 1)), []string{"b", "a"})
	equal(t, "second page backward", jids(r.Jobs.EntriesBackward(jobs.Scheduled, 1)), []string{"b", "c"})
	equal(t, "past the end", jids(r.Jobs.EntriesBackward(jobs.Scheduled, 3)), nil)

	b := slices.Collect(r.Jobs.Entries(jobs.Scheduled, 1))[0]
	found, _ := r.Jobs.Find(jobs.Scheduled, b.Key)
	equal(t, "found", found, b)
	kill := &jobs.Move{From: jobs.Scheduled, Action: jobs.Kill, Keys: []jobs.Key{b.Key, b.Key}}
	equal(t, "killed", fsmtest.Must(r, 0, kill), 1)
	equal(t, "time of death", only(t, r, jobs.Dead).Key.At, r.Stamp.Wall)

	b = slices.Collect(r.Jobs.Waiting("q", 1))[0]
	found, _ = r.Jobs.FindWaiting("q", b.Key)
	equal(t, "found waiting", found, b)
	equal(t, "discarded", fsmtest.Must(r, 0, &jobs.DiscardWaiting{Queue: "q", Keys: []jobs.Key{b.Key, b.Key}}), 1)
	r.Wait(time.Minute)
	fsmtest.Must(r, 0, &jobs.Move{From: jobs.Dead, Action: jobs.Requeue, Keys: []jobs.Key{only(t, r, jobs.Dead).Key}})
	equal(t, "queue", jids(r.Jobs.Waiting("q", 0)), []string{"a", "c", "b"})
	equal(t, "requeued at", slices.Collect(r.Jobs.Waiting("q", 2))[0].EnqueuedAt, r.Stamp.Wall)
	info, _ := r.Jobs.Queue("q")
	equal(t, "latency", info.Latency(r.Stamp.Wall), time.Minute)
}

func TestHistoryCountsByDay(t *testing.T) {
	r := fsmtest.New(t)
	start, day := r.Stamp.Wall, 24*time.Hour
	push(r, newJob("q", "1"), newJob("q", "2"))
	fsmtest.Must(r, 0, &jobs.Ack{JID: fetch(r, "q").JID})
	r.Wait(2*day + time.Hour)
	fsmtest.Must(r, 0, &jobs.Fail{JID: fetch(r, "q").JID})
	equal(t, "history", r.Jobs.History(r.Stamp.Wall, 3), []jobs.Day{
		{Start: start, Outcomes: jobs.Outcomes{Processed: 1}},
		{Start: start.Add(day)},
		{Start: start.Add(2 * day), Outcomes: jobs.Outcomes{Processed: 1, Failed: 1}},
	})
}
