package fsm_test

import (
	"time"

	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
)

func init() { generators = append(generators, drawJobsCommand) }

func drawJobsCommand(t *rapid.T, m *fsm.Machine) op.Command {
	queue := rapid.SampledFrom([]string{"a", "b"}).Draw(t, "queue")
	jid := rapid.SampledFrom([]string{"j1", "j2"}).Draw(t, "jid")
	wid := rapid.SampledFrom([]string{"", "w1", "w2"}).Draw(t, "wid")
	choice := rapid.Uint8Range(0, 3).Draw(t, "choice") // 3 is out of range for each kind
	set := jobs.Set(rapid.Uint8Range(0, 2).Draw(t, "set"))

	job := jobs.Job{Queue: queue, JID: jid, Type: "T", Args: "[]", Retry: int64(choice) - 1, Backtrace: 1, HasBacktrace: set == 0}
	later := job
	later.Due = m.Now().Wall.Add(time.Minute)
	keys := []jobs.Key{{ID: 1}}
	for entry := range m.Jobs.Entries(set, m.Jobs.Size(set)/2) {
		keys = append(keys, entry.Key)
	}
	for entry := range m.Jobs.Waiting(queue, 1) {
		keys = append(keys, entry.Key)
	}
	undo := &jobs.Return{JID: jid}
	for r := range m.Jobs.Reservations(0) {
		undo, jid = r.Return(), r.JID
	}
	profile := jobs.Profile{Hostname: "h", PID: 1, Labels: []string{"l"}}

	return rapid.SampledFrom([]op.Command{
		&jobs.Push{Jobs: []jobs.Packed{job.Pack(), later.Pack(), job.Pack()}},
		&jobs.Fetch{Queues: []string{queue, "a"}, WID: wid},
		&jobs.Fail{JID: jid, WID: wid, Cause: jobs.Cause{ErrType: "E", Backtrace: []string{"1", "2"}}, DefaultBacktrace: 5},
		&jobs.Ack{JID: jid, WID: wid},
		undo,
		&jobs.Move{From: set, Action: jobs.Action(choice), Keys: keys},
		&jobs.Register{WID: wid, Profile: profile},
		&jobs.Beat{WID: wid, Phase: jobs.Phase(choice), RSSKiB: 7},
		&jobs.Beat{WID: wid, Profile: &profile},
		&jobs.Signal{WID: wid, All: wid == "", Phase: jobs.Phase(choice)},
		&jobs.ChangeQueues{Change: jobs.QueueChange(choice), Names: []string{queue}, All: wid == ""},
		&jobs.DiscardWaiting{Queue: queue, Keys: keys},
		&jobs.Clear{Set: jobs.Set(choice)},
		&jobs.Push{Jobs: []jobs.Packed{job.Pack(), job.Pack()[:choice]}},
		&jobs.DoubtDeliveries{},
		&jobs.ReturnUnseen{Seen: []uint64{uint64(choice)}},
		&jobs.Flush{},
	}).Draw(t, "jobs")
}
