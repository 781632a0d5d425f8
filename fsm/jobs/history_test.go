package jobs_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

func remembered(r *fsmtest.Replica) (list []string) {
	for ended := range r.Jobs.EndedAfter(jobs.Key{}) {
		list = append(list, ended.Job.Head().JID)
	}
	return list
}

func finish(t *testing.T, r *fsmtest.Replica, all ...jobs.Job) {
	t.Helper()
	for _, job := range all {
		push(r, job)
		run(t, r, job.JID)
	}
}

func TestHistoryKeepsAttemptsAndPurgesArguments(t *testing.T) {
	r := fsmtest.New(t)
	job := optioned("q", "j", jobs.Options{Lock: "secret"})
	job.Args, job.Custom = `["secret"]`, `{"key":"secret","wrapped":"Mailer"}`
	equal(t, "refusal", submit(r, job), nil)
	first := fetchOn(r, 1, "a").ReservedAt
	r.Wait(time.Second)
	fsmtest.Must(r, 1, &jobs.Fail{JID: "j", WID: "a", Cause: jobs.Cause{ErrType: "E", Message: "no"}})
	r.Wait(time.Minute)
	second := fetchOn(r, 2, "b").ReservedAt
	r.Wait(2 * time.Second)
	fsmtest.Must(r, 2, &jobs.Ack{JID: "j", WID: "b"})

	found := r.Jobs.Locate("j")[0]
	job = found.Job.Unpack()
	equal(t, "place, ending and name", []any{found.Place, found.How, job.Name()}, []any{jobs.InHistory, jobs.EndSucceeded, "Mailer"})
	equal(t, "attempts", job.Attempts(), []jobs.Attempt{
		{WID: "a", StartedAt: first, Duration: time.Second, Error: "E: no"}, {WID: "b", StartedAt: second, Duration: 2 * time.Second},
	})
	equal(t, "it holds a secret", strings.Contains(string(found.Job), "secret"), false)
	fsmtest.Must(r, 0, &jobs.Flush{})
	equal(t, "after a flush", []int{r.Jobs.HistorySize(), r.Jobs.JobTypeCount()}, []int{0, 0})
}

func TestHistoryIsBoundedByCountBytesAndAge(t *testing.T) {
	r := fsmtest.New(t)
	limits := jobs.HistoryLimits{Jobs: 3, Bytes: 3000, Age: time.Hour, KeepArgs: true}
	fsmtest.Must(r, 0, &jobs.SetHistoryLimits{HistoryLimits: limits})
	finish(t, r, newJob("q", "1"), newJob("q", "2"), newJob("q", "3"), newJob("q", "4"))
	equal(t, "by count", remembered(r), []string{"2", "3", "4"})

	large := func(jid string, size int) jobs.Job {
		job := newJob("q", jid)
		job.Args = strings.Repeat("x", size)
		return job
	}
	finish(t, r, large("5", 1000), large("6", 1000), large("7", 1000))
	equal(t, "by bytes", remembered(r), []string{"6", "7"})
	r.Wait(30 * time.Minute)
	finish(t, r, large("too large to keep whole", 5000))
	equal(t, "size", r.Jobs.HistorySize(), 3)
	r.Wait(time.Duration(r.Next().Wall - r.Stamp.Wall))
	equal(t, "by age", remembered(r), []string{"too large to keep whole"})
	r.Wait(time.Hour)
	equal(t, "deadlines and bytes", []any{r.Next(), r.Jobs.HistoryBytes()}, []any{op.NoDeadlines(), int64(0)})

	finish(t, r, newJob("q", "8"), newJob("q", "9"))
	fsmtest.Must(r, 0, &jobs.ClearHistory{OlderHalf: true})
	equal(t, "after shedding", remembered(r), []string{"9"})
	fsmtest.Must(r, 0, &jobs.SetHistoryLimits{})
	finish(t, r, newJob("q", "10"))
	equal(t, "when it is off", remembered(r), nil)
}

func TestCancelledRunningJobKeepsItsAckAndGetsNoRetry(t *testing.T) {
	for want, end := range map[jobs.Ending][]func(*fsmtest.Replica, *jobs.Reservation){
		jobs.EndSucceeded: {func(r *fsmtest.Replica, _ *jobs.Reservation) { r.Send(0, &jobs.Ack{JID: "j"}) }},
		jobs.EndCancelled: {
			func(r *fsmtest.Replica, _ *jobs.Reservation) { r.Send(0, &jobs.Fail{JID: "j"}) },
			func(r *fsmtest.Replica, _ *jobs.Reservation) { r.Wait(time.Hour) },
			func(r *fsmtest.Replica, held *jobs.Reservation) { r.Send(0, held.Return()) },
			func(r *fsmtest.Replica, held *jobs.Reservation) {
				r.Send(0, &jobs.Free{Reservations: []jobs.Return{*held.Return()}})
			},
		},
	} {
		for i, end := range end {
			r := fsmtest.New(t)
			pushLocked(r, "j")
			held := fetch(r, "q")
			equal(t, "found", fsmtest.Must(r, 0, r.Jobs.Locate("j")[0].Cancel()), true)
			end(r, held)
			found := r.Jobs.Locate("j")
			equal(t, fmt.Sprint("case ", i), []any{len(found), found[0].Place, found[0].How, r.Locks.Free("k")}, []any{1, jobs.InHistory, want, true})
		}
	}
}

func TestJobTypesHaveCountsAndPercentilesOverTime(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	for i := range 100 {
		push(r, newJob("q", "j"))
		r.Wait(time.Second)
		fetch(r, "q")
		r.Wait(time.Duration(i+1) * 100 * time.Millisecond)
		fsmtest.Must(r, 0, &jobs.Ack{JID: "j"})
	}
	r.SkipTwin = false
	r.Wait(2 * time.Hour)
	push(r, newJob("q", "j"))
	fsmtest.Must(r, 0, &jobs.Fail{JID: next(r, "", "q")})

	stats, _ := r.Jobs.JobType("T")
	day, hour := stats.Periods(jobs.LastDay, r.Stamp.Wall), stats.Periods(jobs.LastHour, r.Stamp.Wall)
	equal(t, "totals", stats.Total().Outcomes, jobs.Outcomes{Processed: 101, Failed: 1})
	equal(t, "the last hours", []jobs.Outcomes{day[21].Outcomes, day[22].Outcomes, day[23].Outcomes}, []jobs.Outcomes{{Processed: 100}, {}, {Processed: 1, Failed: 1}})
	equal(t, "the last minutes", []uint64{hour[58].Processed, hour[59].Processed}, []uint64{0, 1})
	equal(t, "the last second", r.Jobs.Activity(r.Stamp.Wall).Failed, 1)
	for want, got := range map[time.Duration]time.Duration{
		time.Second: day[21].Waiting.Percentile(95), 5 * time.Second: day[21].Running.Percentile(50), 9500 * time.Millisecond: day[21].Running.Percentile(95),
	} {
		if (got - want).Abs() > want*7/100 {
			t.Errorf("a percentile is %v, want %v", got, want)
		}
	}
	equal(t, "runs below 4096 ms", day[21].Running.CountBelow(4096*time.Millisecond), 40)
}

func TestJobTypesAreBoundedAndIdleOnesMakeRoom(t *testing.T) {
	r := fsmtest.New(t)
	r.SkipTwin = true
	typed := func(name any) jobs.Job { return jobs.Job{Queue: "q", JID: "j", Type: fmt.Sprint(name)} }
	for i := range jobs.MaxJobTypes + 10 {
		finish(t, r, typed(i))
	}
	other, _ := r.Jobs.JobType(jobs.OtherJobTypes)
	equal(t, "names, and the rest", []any{r.Jobs.JobTypeCount(), other.Total().Processed}, []any{jobs.MaxJobTypes + 1, uint64(10)})
	r.Wait(25 * time.Hour)
	finish(t, r, typed(0), typed("new"))
	var names []string
	for name := range r.Jobs.JobTypes(ordered.Page{}) {
		names = append(names, name)
	}
	equal(t, "names a day later", names, []string{"0", "new"})
}

func TestAheadCountsTheTurnsOfOtherGroups(t *testing.T) {
	r := fsmtest.New(t)
	setPolicy(r, jobs.Policy{GroupBy: "custom.tenant"})
	for _, jid := range []string{"a1", "a2", "a3", "a4", "b1", "c1", "c2"} {
		push(r, tenantJob(jid, jid[:1]))
	}
	order := []string{"a1", "b1", "c1", "a2", "c2", "a3", "a4"}
	for want, jid := range order {
		equal(t, "ahead of "+jid, r.Jobs.Wait(r.Jobs.Locate(jid)[0].Entry, r.Jobs.Demand()).Ahead, want)
	}
	for _, jid := range order {
		run(t, r, jid)
	}
}
