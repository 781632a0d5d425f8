package resume_test

import (
	"fmt"
	"reflect"
	"testing"

	"trivet/cluster/resume"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

const conn op.Conn = 1

var (
	incr    = &values.Count{Key: "n", Operand: 1}
	acquire = &locks.Acquire{Key: "k", Request: 1}
	abandon = &locks.Abandon{Request: 1}
	granted = locks.Granted{Request: 1}
)

// carrier is all that taking over needs of one.
type carrier struct{ resume.Carrier }

func (carrier) Forget(uint64) {}

// handler lists what a protocol hears.
type handler struct{ heard []string }

func (h *handler) Gap() { h.heard = append(h.heard, "gap") }

func (h *handler) Deliver(event op.Event) {
	if push, ok := event.(proxied.Push); ok {
		h.heard = append(h.heard, fmt.Sprint(push.Number))
	} else {
		h.heard = append(h.heard, "answer")
	}
}

func ran(position uint64, command op.Command, value int) proxied.Step {
	return proxied.Step{Position: position, Type: reflect.TypeOf(command), Command: command, Value: value}
}

func undid(position uint64, command op.Command) proxied.Step {
	return proxied.Step{Position: position, Type: reflect.TypeOf(command), Command: command, Undo: true}
}

func push(number uint64) proxied.Push { return proxied.Push{Number: number, Event: signals.Signal{}} }

// takeOver resumes a connection whose client has all up to position 10 and push 1, on a node that has seen events.
func takeOver(resumed proxied.Resumed, events ...op.Event) (*resume.Attachment, *handler, *resume.Cache) {
	cache, h := new(resume.Cache), new(handler)
	for _, event := range events {
		cache.Record(conn, event)
	}
	a := cache.Attach(carrier{}, h, resume.Start{Ticket: proxied.Ticket{Conn: conn}, Epoch: 2, Confirmed: 10, Sent: 30, Pushes: 1})
	resumed.Conn = conn
	a.Deliver(resumed)
	return a, h, cache
}

func at(position, steps, pushes uint64) proxied.Resumed {
	return proxied.Resumed{Progress: proxied.Progress{Position: position, Steps: steps, Pushes: pushes}}
}

func TestWhatBecameOfARepeatedCommand(t *testing.T) {
	chunk := func(id uint64) op.Command { return &jobs.Move{Keys: []jobs.Key{{ID: id}}} }
	for _, row := range []struct {
		name     string
		resumed  proxied.Resumed
		seen     []op.Event
		position uint64
		command  op.Command
		want     resume.Recollection
		value    any
	}{
		{"it never reached the log", at(10, 1, 1), nil, 20, incr, resume.NotRun, nil},
		{"it ran", at(20, 1, 1), []op.Event{ran(20, incr, 5)}, 20, incr, resume.Ran, 5},
		{"its last try counts", at(20, 2, 1), []op.Event{ran(20, incr, 0), ran(20, incr, 5)}, 20, incr, resume.Ran, 5},
		{"an earlier line of a pipeline ran", at(30, 1, 1), []op.Event{ran(20, incr, 5), ran(30, incr, 6)}, 20, incr, resume.Ran, 5},
		{"an earlier line is missing", at(30, 1, 1), []op.Event{ran(30, incr, 6)}, 20, incr, resume.Unknown, nil},
		{"it ran before this node's snapshot", at(20, 1, 1), nil, 20, incr, resume.Unknown, nil},
		{"its request had yet to send it", at(20, 1, 1), []op.Event{ran(20, acquire, 0)}, 20, &locks.Withdraw{}, resume.NotRun, nil},
		{"it was given back", at(20, 2, 1), []op.Event{ran(20, acquire, 5), undid(20, abandon)}, 20, acquire, resume.Undone, 5},
		{"the first part of a push ran", at(20, 2, 1), []op.Event{ran(20, &jobs.Push{}, 5), ran(20, &jobs.Push{}, 6)}, 20, &jobs.Push{}, resume.Ran, 5},
		{"its first part is missing", at(20, 2, 1), []op.Event{ran(20, &jobs.Push{}, 6)}, 20, &jobs.Push{}, resume.Unknown, nil},
		{"a renewal runs again", at(20, 1, 1), []op.Event{ran(20, &locks.Renew{}, 5)}, 20, &locks.Renew{}, resume.NotRun, nil},
		{"the same chunk ran", at(20, 2, 1), []op.Event{ran(20, chunk(1), 5), ran(20, chunk(2), 6)}, 20, chunk(1), resume.Ran, 5},
		{"another chunk did not", at(20, 1, 1), []op.Event{ran(20, chunk(1), 5)}, 20, chunk(2), resume.NotRun, nil},
		{"the cluster has forgotten the connection", proxied.Resumed{Verdict: proxied.Unknown}, nil, 30, incr, resume.Unknown, nil},
		{"but no earlier node was sent it", proxied.Resumed{Verdict: proxied.Unknown}, nil, 40, incr, resume.NotRun, nil},
	} {
		a, _, _ := takeOver(row.resumed, row.seen...)
		if result, got := a.Recall(row.position, row.command); got != row.want || result.Value != row.value {
			t.Errorf("%s: got %v with %v, want %v with %v", row.name, got, result.Value, row.want, row.value)
		}
	}
}

func TestAResultAndAnUndoAreRecalledOnce(t *testing.T) {
	a, _, _ := takeOver(at(20, 1, 1), ran(20, incr, 5))
	a.Recall(20, incr)
	if _, got := a.Recall(20, incr); got != resume.NotRun {
		t.Errorf("a second try got %v", got)
	}
	a, _, _ = takeOver(at(20, 1, 1), undid(20, abandon))
	if got := [...]bool{a.Undid(&locks.Abandon{Request: 2}), a.Undid(&locks.Abandon{Request: 1}), a.Undid(abandon)}; got != [...]bool{false, true, false} {
		t.Errorf("another undo, the same, and the same again: %v", got)
	}
}

func TestWhatAWaitingSubscriberHears(t *testing.T) {
	answer := proxied.Step{Position: 20, Answer: granted}
	for _, row := range []struct {
		name    string
		resumed proxied.Resumed
		seen    []op.Event
		want    string // before it rejoins its wait, and in all
	}{
		{"nothing happened since a snapshot", at(20, 1, 1), nil, "[] []"},
		{"it missed pushes and its answer", at(20, 2, 3), []op.Event{push(1), push(2), answer, push(3)}, "[2 3] [2 3 answer]"},
		{"a push is beyond the cache", at(20, 1, 3), []op.Event{push(3)}, "[gap] [gap gap]"},
		{"its answer is", at(20, 2, 1), nil, "[] [gap]"},
		{"the old node gave its grant back", at(20, 3, 1), []op.Event{answer, undid(20, abandon)}, "[] [gap answer]"},
		{"the cluster has forgotten it", proxied.Resumed{Verdict: proxied.Unknown}, nil, "[gap] [gap gap]"},
	} {
		a, h, _ := takeOver(row.resumed, row.seen...)
		before := fmt.Sprint(h.heard)
		a.Listen(true)
		if got := fmt.Sprint(before, " ", h.heard); got != row.want {
			t.Errorf("%s: heard %s, want %s", row.name, got, row.want)
		}
	}
}

func TestALiveAnswerWaitsForItsRequestAndNothingFollowsClose(t *testing.T) {
	a, h, cache := takeOver(at(20, 1, 1))
	cache.Record(conn, proxied.Step{Position: 20, Answer: granted})
	cache.Record(conn, push(2))
	a.Listen(true)
	a.Close()
	cache.Record(conn, push(3))
	if got := fmt.Sprint(h.heard); got != "[2 answer]" {
		t.Errorf("heard %s", got)
	}
}

func TestTheCacheForgetsWhatIsOld(t *testing.T) {
	for rounds, want := range map[int]resume.Recollection{int(proxied.Grace.Seconds()) + 1: resume.Ran, 60: resume.Unknown} {
		cache := new(resume.Cache)
		cache.Record(conn, ran(20, incr, 5))
		for range rounds {
			cache.Age()
		}
		a := cache.Attach(carrier{}, new(handler), resume.Start{Ticket: proxied.Ticket{Conn: conn}, Sent: 20})
		a.Deliver(proxied.Resumed{Conn: conn, Progress: proxied.Progress{Position: 20, Steps: 1}})
		if _, got := a.Recall(20, incr); got != want {
			t.Errorf("after %d seconds: %v, want %v", rounds, got, want)
		}
	}
}

func TestANewTicketSaysNothingOfRequestsUnderAForgottenOne(t *testing.T) {
	a := new(resume.Cache).Attach(carrier{}, new(handler), resume.Start{Ticket: proxied.Ticket{Conn: conn}, Forgotten: 20, Sent: 30})
	a.Deliver(proxied.Resumed{Conn: conn})
	for position, want := range map[uint64]resume.Recollection{20: resume.Unknown, 30: resume.NotRun} {
		if _, got := a.Recall(position, incr); got != want {
			t.Errorf("at %d: %v, want %v", position, got, want)
		}
	}
}
