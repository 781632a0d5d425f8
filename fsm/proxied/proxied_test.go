package proxied_test

import (
	"errors"
	"reflect"
	"testing"
	"time"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/proxied"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

// The numbers by which the node knows two links, and the client on them.
const firstLink, secondLink, client = 1, 2, 3

func open(r *fsmtest.Replica) proxied.Ticket {
	return fsmtest.Must(r, client, &proxied.Open{Place: proxied.Place{Link: firstLink, Epoch: 1}})
}

func resume(r *fsmtest.Replica, ticket proxied.Ticket, epoch uint64) proxied.Resumed {
	r.Deliveries()
	fsmtest.Must(r, client, &proxied.Resume{Ticket: ticket, Place: proxied.Place{Link: secondLink, Epoch: epoch}})
	return r.Deliveries()[0].Event.(proxied.Resumed)
}

func relay(r *fsmtest.Replica, ticket proxied.Ticket, epoch, position uint64, command op.Command) fsm.Result {
	return r.Send(0, &fsm.Relay{Conn: ticket.Conn, Epoch: epoch, Position: position, Command: command})
}

func TestResumeShutsOutTheOldNodeAndLateResumes(t *testing.T) {
	r := fsmtest.New(t)
	ticket, incr := open(r), &values.Count{Key: "n", Do: values.Add, Operand: 1}
	if got := relay(r, ticket, 1, 10, incr); got != (fsm.Result{Value: int64(1)}) {
		t.Fatalf("the first write gave %+v", got)
	}
	forged := ticket
	forged.Secret[1]++
	if got := resume(r, forged, 9); got.Verdict != proxied.Unknown {
		t.Errorf("a wrong secret gave %+v", got)
	}
	want := proxied.Resumed{Conn: ticket.Conn, Progress: proxied.Progress{Position: 10, Steps: 1}}
	if got := resume(r, ticket, 3); got != want {
		t.Errorf("resuming gave %+v, want %+v", got, want)
	}
	if got := resume(r, ticket, 2); got.Verdict != proxied.Overtaken {
		t.Errorf("a late resume gave %+v", got)
	}
	_, forgetErr := fsmtest.Do(r, 0, &proxied.Forget{Conn: ticket.Conn, Epoch: 1})
	for _, err := range []error{relay(r, ticket, 1, 20, incr).Err, forgetErr} {
		if !errors.Is(err, proxied.ErrMoved) {
			t.Errorf("the old node got %v", err)
		}
	}
	if got := relay(r, ticket, 3, 20, incr); got.Value != int64(2) {
		t.Errorf("the new node got %+v", got)
	}
}

func TestAnswersCountForTheirRequestAndPushesAreNumbered(t *testing.T) {
	r := fsmtest.New(t)
	ticket := open(r)
	relay(r, ticket, 1, 10, &signals.Subscribe{Topic: signals.Topic{Feed: signals.Signals, Pattern: "news"}})
	relay(r, ticket, 1, 20, &values.Await{From: values.Pop{Key: "list"}, Wait: true, Request: 2})
	r.Deliveries()
	item := values.Item{Key: "list", Text: "x"}
	fsmtest.Must(r, 0, &signals.Publish{Channel: "news", Payload: "a"})
	fsmtest.Must(r, 0, &values.Push{Item: item})
	want := []op.Delivery{
		{To: ticket.Conn, Event: proxied.Push{Number: 1, Event: signals.Signal{Channel: "news", Payload: "a"}}},
		{To: ticket.Conn, Event: proxied.Step{Position: 20, Answer: values.Popped{Request: 2, Item: item}}},
	}
	if got := r.Deliveries(); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if got := resume(r, ticket, 2).Progress; got != (proxied.Progress{Position: 20, Steps: 2, Pushes: 1}) {
		t.Errorf("the progress is %+v", got)
	}
}

func TestOnlyAConnectionThatNobodyResumesEndsAndItsLocksStand(t *testing.T) {
	for name, lose := range map[string]func(*fsmtest.Replica){
		"link": func(r *fsmtest.Replica) { fsmtest.Must(r, firstLink, &fsm.Disconnect{How: op.KeepGrants}) },
		"node": (*fsmtest.Replica).Restart,
	} {
		t.Run(name, func(t *testing.T) {
			r := fsmtest.New(t)
			moved, left := open(r), open(r)
			lock := &locks.Acquire{Key: "k", Limit: 1, Lease: time.Hour}
			relay(r, left, 1, 10, lock)
			for _, ticket := range []proxied.Ticket{moved, left} {
				relay(r, ticket, 1, 20, &values.Await{From: values.Pop{Key: "list"}, Wait: true, Request: 2})
			}
			lose(r)
			r.Wait(proxied.Grace - time.Millisecond)
			if waiters := r.Values.List("list").Waiters; waiters != 2 {
				t.Fatalf("%d waiters are left within the grace", waiters)
			}
			resume(r, moved, 2)
			r.Wait(time.Millisecond)
			if waiters := r.Values.List("list").Waiters; waiters != 1 || r.Proxied.Len() != 1 {
				t.Errorf("%d waiters and %d connections are left, want 1 of each", waiters, r.Proxied.Len())
			}
			if _, err := fsmtest.Do(r, 0, lock); !errors.Is(err, locks.ErrBusy) {
				t.Errorf("the lock of the connection that ended: %v", err)
			}
			if got := resume(r, left, 2); got.Verdict != proxied.Unknown {
				t.Errorf("resuming it gave %+v", got)
			}
			if next := r.Proxied.Next(); next != op.NoDeadlines() {
				t.Errorf("a deadline is left: %+v", next)
			}
		})
	}
}
