package imported_test

import (
	"encoding/hex"
	"errors"
	"slices"
	"testing"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/fsmtest"
	"trivet/fsm/imported"
	"trivet/fsm/jobs"
	"trivet/fsm/schedule"
)

const taken, repeated, conflict = imported.Taken, imported.Repeated, imported.Conflict

func TestMarksNeverChange(t *testing.T) {
	mark := imported.MarkOf("ab", "c")
	if got := hex.EncodeToString(codec.Append(nil, &mark)); got != "8f8add86eaa6ada8c101a4d2bde4dab183825d" {
		t.Errorf("got %s", got)
	}
	if mark == imported.MarkOf("a", "bc") {
		t.Error("the border between parts does not count")
	}
}

func expect(t *testing.T, got []imported.Outcome, want ...imported.Outcome) {
	t.Helper()
	if !slices.Equal(got, want) {
		t.Fatalf("got outcomes %v, want %v", got, want)
	}
}

func moved(jid string, place jobs.Place) jobs.ImportedJob {
	job := jobs.Job{Queue: "q", JID: jid, Type: "T", Args: "[]", Retry: 1}
	return jobs.ImportedJob{Mark: imported.MarkOf(jid), Job: job.Pack(), Place: place}
}

func TestWorkedJobsAndEndedPausesDoNotComeBack(t *testing.T) {
	r := fsmtest.New(t)
	first := &jobs.Import{Queues: []jobs.ImportedQueue{{Name: "q", Paused: true}}, Jobs: []jobs.ImportedJob{moved("a", jobs.InQueue)}}
	expect(t, fsmtest.Must(r, 0, first), taken, taken)
	fetch := &jobs.Fetch{Queues: []string{"q"}}
	if fsmtest.Must(r, 0, fetch) != nil {
		t.Fatal("the pause was lost")
	}
	fsmtest.Must(r, 0, &jobs.ChangeQueues{Change: jobs.Resume, All: true})
	fsmtest.Must(r, 0, &jobs.Ack{JID: fsmtest.Must(r, 0, fetch).JID})
	r.Restart()

	second := &jobs.Import{Queues: first.Queues, Jobs: append(first.Jobs, moved("b", jobs.InQueue))}
	expect(t, second.Preview(r.Jobs), repeated, repeated, taken)
	expect(t, fsmtest.Must(r, 0, second), repeated, repeated, taken)
	if got := fsmtest.Must(r, 0, fetch); got == nil || got.JID != "b" {
		t.Fatalf("fetched %+v", got)
	}
	if got := fsmtest.Must(r, 0, &jobs.ForgetImports{}); got != 3 {
		t.Errorf("forgot %d records", got)
	}
	expect(t, fsmtest.Must(r, 0, first), taken, taken)
	fsmtest.Must(r, 0, &jobs.Flush{})
	expect(t, fsmtest.Must(r, 0, first), taken, taken)
}

func TestReservationKeepsTheTimeThatItHadLeft(t *testing.T) {
	r := fsmtest.New(t)
	r.Wait(time.Hour)
	job := moved("a", jobs.InWorking)
	job.At = r.Now().Wall.Add(time.Minute)
	fsmtest.Must(r, 0, &jobs.Import{Jobs: []jobs.ImportedJob{job}})
	r.Wait(time.Minute - time.Second)
	if r.Jobs.Working() != 1 {
		t.Fatal("it ended early")
	}
	r.Wait(time.Second)
	if r.Jobs.Working() != 0 || r.Jobs.Size(jobs.Retries) != 1 {
		t.Fatal("it did not end in a retry")
	}
}

func TestBadJobSpoilsTheWholeImport(t *testing.T) {
	r := fsmtest.New(t)
	good := moved("a", jobs.InQueue)
	for _, bad := range []jobs.ImportedJob{{Job: "x"}, moved("b", jobs.InWorking+1)} {
		if _, err := fsmtest.Do(r, 0, &jobs.Import{Jobs: []jobs.ImportedJob{good, bad}}); !errors.Is(err, jobs.ErrBadJob) {
			t.Errorf("got %v", err)
		}
	}
	expect(t, fsmtest.Must(r, 0, &jobs.Import{Jobs: []jobs.ImportedJob{good}}), taken)
}

func TestScheduleImportReplacesOnlyItsOwn(t *testing.T) {
	r := fsmtest.New(t)
	r.Wait(time.Second)
	soon, later := r.Now().Wall.Add(time.Hour), r.Now().Wall.Add(2*time.Hour)
	rule := schedule.SetRule{ID: "r", Pattern: "old"}
	fsmtest.Must(r, 0, &schedule.Import{Rules: []schedule.SetRule{rule}, Jobs: []schedule.SetJob{{ID: "moved", At: soon}, {ID: "removed", At: soon}}})
	fsmtest.Must(r, 0, &schedule.RemoveJob{ID: "removed"})
	fsmtest.Must(r, 0, &schedule.SetJob{ID: "theirs", At: soon})
	fsmtest.Must(r, 0, &schedule.SetJob{ID: "same", At: soon})
	fsmtest.Must(r, 0, &schedule.SetRule{ID: "r", Pattern: "theirs"})
	r.Restart()

	again := &schedule.Import{
		Rules: []schedule.SetRule{{ID: "r", Pattern: "new"}},
		Jobs:  []schedule.SetJob{{ID: "moved", At: later}, {ID: "removed", At: soon}, {ID: "theirs", At: later}, {ID: "same", At: soon}},
	}
	expect(t, again.Preview(r.Schedule), conflict, taken, repeated, conflict, repeated)
	expect(t, fsmtest.Must(r, 0, again), conflict, taken, repeated, conflict, repeated)
	movedJob, _ := r.Schedule.Job("moved")
	theirJob, _ := r.Schedule.Job("theirs")
	theirRule, _ := r.Schedule.Rule("r")
	if _, back := r.Schedule.Job("removed"); back || movedJob.At != later || theirJob.At != soon || theirRule.Pattern != "theirs" {
		t.Errorf("got %v, %+v, %+v, %+v", back, movedJob, theirJob, theirRule)
	}
}
