package schedule_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"trivet/fsm/fsmtest"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/fsm/signals"
)

// fallDue returns a job as it is after the one entry in which it falls due.
func fallDue(r *fsmtest.Replica, id string) schedule.Job {
	fsmtest.Must(r, 0, &schedule.SetJob{ID: id, At: r.Stamp.Wall.Add(time.Second)})
	r.Deliveries()
	r.Wait(time.Second)
	job, _ := r.Schedule.Job(id)
	return job
}

func TestTheFaktoryRunnerEnqueuesInTheEntryThatEndsItsJob(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 0, schedule.NewSetRule("r", "", schedule.Runner{Kind: schedule.Faktory, Args: []string{"q", "Report"}}))
	for i, id := range []string{"plain", "\"\\\n\x00é😀"} {
		ended := fallDue(r, id)
		queued := slices.Collect(r.Jobs.Waiting("q", i))
		if ended.Status != schedule.Executed || len(queued) != 1 {
			t.Fatalf("%+v queued %v", ended, queued)
		}
		var args []string
		job := queued[0].Job.Unpack()
		if err := json.Unmarshal([]byte(job.Args), &args); err != nil || !slices.Equal(args, []string{id}) || job.Type != "Report" {
			t.Errorf("%q gave %+v (%v)", id, job, err)
		}
	}
}

func TestTheSignalRunnerSendsInTheEntryThatEndsItsJob(t *testing.T) {
	r := fsmtest.New(t)
	fsmtest.Must(r, 0, schedule.NewSetRule("r", "", schedule.Runner{Kind: schedule.Signal, Args: []string{"news"}}))
	if job := fallDue(r, "a"); job.Status != schedule.Executed || job.Note != schedule.NoteNoListener {
		t.Errorf("with no listener: %+v", job)
	}
	fsmtest.Must(r, 1, &signals.Subscribe{Topic: signals.Topic{Feed: signals.Signals, Pattern: "news"}})
	for id, want := range map[string]schedule.Status{"b": schedule.Executed, "c\nok": schedule.Failed} {
		job := fallDue(r, id)
		sent := slices.ContainsFunc(r.Deliveries(), func(d op.Delivery) bool {
			return d.Event == signals.Signal{Channel: "news", Payload: id}
		})
		if job.Status != want || sent != (want == schedule.Executed) {
			t.Errorf("%+v, sent: %v", job, sent)
		}
	}
}
