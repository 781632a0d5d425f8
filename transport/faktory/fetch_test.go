package faktory

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
	"pgregory.net/rapid"

	"trivet/fsm"
	"trivet/fsm/fsmtest"
	"trivet/fsm/jobs"
	"trivet/test/must"
	"trivet/test/wire"
)

// TestWaitingRoomCallsEnoughAndNoMore plays FETCHes, other nodes and an operator
// in any order. After each step no waiter may be left beside an unclaimed job,
// and no call may have been made for a job that was already claimed.
func TestWaitingRoomCallsEnoughAndNoMore(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		replica := fsmtest.New(t)
		replica.SkipTwin = true
		fsmtest.Must(replica, 1, &jobs.Register{WID: "w"})
		room := newWaitingRoom(func(view func(*fsm.Machine)) { view(replica.Machine) })
		queues, queue := []string{"a", "b"}, rapid.SampledFrom([]string{"a", "b"})
		var tickets []*ticket
		fetches, claimsBefore := map[*ticket]*jobs.Fetch{}, map[string]int{}
		deliver := func() {
			for _, delivery := range replica.Deliveries() {
				room.Deliver(delivery.Event)
			}
		}

		t.Repeat(map[string]func(*rapid.T){
			"enter": func(t *rapid.T) {
				fetch := &jobs.Fetch{Queues: rapid.SliceOfN(queue, 1, 3).Draw(t, "queues"), WID: rapid.SampledFrom([]string{"", "w", "x"}).Draw(t, "wid")}
				entered := room.enter(fetch)
				tickets, fetches[entered] = append(tickets, entered), fetch
			},
			"leave": func(t *rapid.T) {
				if len(tickets) == 0 {
					t.Skip()
				}
				i := rapid.IntRange(0, len(tickets)-1).Draw(t, "ticket")
				if tickets[i].claim != nil && rapid.Bool().Draw(t, "fetches") {
					fsmtest.Must(replica, 0, fetches[tickets[i]])
					deliver()
				}
				room.leave(tickets[i])
				tickets = append(tickets[:i], tickets[i+1:]...)
			},
			"push": func(t *rapid.T) {
				job := jobs.Job{Queue: queue.Draw(t, "queue")}
				fsmtest.Must(replica, 0, &jobs.Push{Jobs: []jobs.Packed{job.Pack(), job.Pack()}[rapid.IntRange(0, 1).Draw(t, "fewer"):]})
				if rapid.IntRange(0, 5).Draw(t, "skipped") == 5 {
					replica.Deliveries()
					room.Gap()
				}
				deliver()
			},
			"fetch elsewhere": func(*rapid.T) { fsmtest.Must(replica, 0, &jobs.Fetch{Queues: queues}) },
			"quiet":           func(*rapid.T) { fsmtest.Must(replica, 0, &jobs.Signal{WID: "w", Phase: jobs.Quiet}) },
			"throttle": func(t *rapid.T) {
				limit := rapid.Int64Range(0, 2)
				throttle := jobs.Throttle{Queue: queue.Draw(t, "queue"), Concurrency: 2 * limit.Draw(t, "concurrency"), PerWorker: limit.Draw(t, "per worker")}
				if throttle.Check() == nil {
					fsmtest.Must(replica, 0, &jobs.SetThrottle{Throttle: throttle})
				} else {
					fsmtest.Must(replica, 0, &jobs.RemoveThrottle{Queue: throttle.Queue})
				}
				deliver()
			},
			"ack": func(t *rapid.T) {
				fsmtest.Must(replica, 0, &jobs.Ack{WID: rapid.SampledFrom([]string{"", "w", "x"}).Draw(t, "wid")})
				deliver()
			},
			"flush": func(*rapid.T) {
				fsmtest.Must(replica, 0, &jobs.Flush{})
				deliver()
			},
			"pause or resume": func(t *rapid.T) {
				change := rapid.SampledFrom([]jobs.QueueChange{jobs.Pause, jobs.Resume}).Draw(t, "change")
				fsmtest.Must(replica, 0, &jobs.ChangeQueues{Change: change, Names: []string{queue.Draw(t, "queue")}})
				deliver()
			},
			"": func(t *rapid.T) {
				claims, workerClaims := map[string]int{}, map[[2]string]int64{}
				for _, held := range tickets {
					if held.claim != nil {
						claims[held.claim.queue]++
						workerClaims[[2]string{held.claim.queue, held.wid}]++
					}
				}
				for _, held := range tickets {
					for _, name := range fetches[held].Queues {
						hasSlot := replica.Jobs.SlotsLeft(name, held.wid) > workerClaims[[2]string{name, held.wid}]
						if held.claim == nil && hasSlot && replica.Jobs.Phase(held.wid) == jobs.Running && replica.Jobs.Available(name) > claims[name] {
							t.Fatalf("a FETCH waits beside an unclaimed job of %s", name)
						}
					}
				}
				for _, name := range queues {
					if claims[name] > max(claimsBefore[name], replica.Jobs.Available(name)) {
						t.Fatalf("%s has more claims than jobs", name)
					}
				}
				claimsBefore = claims
			},
		})
		for _, held := range tickets {
			room.leave(held)
		}
		if len(room.lines) > 0 {
			t.Fatalf("an empty room keeps %d lines", len(room.lines))
		}
	})
}

func TestFreedSlotWakesOneThreadOfItsWorker(t *testing.T) {
	replica := fsmtest.New(t)
	room := newWaitingRoom(func(view func(*fsm.Machine)) { view(replica.Machine) })
	job, fetch := jobs.Job{Queue: "q", JID: "j"}, &jobs.Fetch{Queues: []string{"q"}, WID: "w"}
	fsmtest.Must(replica, 0, &jobs.SetThrottle{Throttle: jobs.Throttle{Queue: "q", PerWorker: 1}})
	fsmtest.Must(replica, 0, &jobs.Push{Jobs: slices.Repeat([]jobs.Packed{job.Pack()}, 10)})
	fsmtest.Must(replica, 0, fetch)
	tickets := []*ticket{room.enter(fetch), room.enter(fetch), room.enter(fetch)}
	for ; len(tickets) > 0; tickets = tickets[1:] {
		fsmtest.Must(replica, 0, &jobs.Ack{JID: "j"})
		for _, delivery := range replica.Deliveries() {
			room.Deliver(delivery.Event)
		}
		for i, held := range tickets {
			if called := held.claim != nil; called != (i == 0) {
				t.Fatalf("waiter %d of %d: called is %v", i, len(tickets), called)
			}
		}
		fsmtest.Must(replica, 0, fetch)
		room.leave(tickets[0])
	}
}

func TestEachJobGoesToOneWaiter(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	const workers = 50
	got := make([]string, workers)
	var group errgroup.Group
	var batch []wire.Job
	for i := range workers {
		c := f.dial()
		batch = append(batch, wire.Job{ID: fmt.Sprint(i), Type: "T", Args: []any{}, Queue: "second"})
		group.Go(func() error {
			for {
				job, found, err := c.Fetch("first", "second")
				if got[i] = job.ID; found || err != nil {
					return err
				}
			}
		})
	}
	f.waitForWaiters("second", workers)
	_, err := f.dial().DoJSON("PUSHB", batch)
	must.Succeed(t, err)
	must.Succeed(t, group.Wait())
	distinct := map[string]bool{}
	for _, jid := range got {
		distinct[jid] = true
	}
	if len(distinct) != workers {
		t.Fatalf("the workers got %v", got)
	}
}

func TestIdleFetchWritesNothing(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	c := f.dial(wire.Worker("w"))
	expect(t, c, "FETCH q", "") // also lets the start-up's entries pass
	index := func() (index uint64) {
		f.node.Peek(func(m *fsm.Machine) { index = m.Index() })
		return index
	}
	before := index()
	expect(t, c, "FETCH q", "")
	if after := index(); after != before {
		t.Fatalf("the log grew from %d to %d", before, after)
	}
}

func TestFetchTakesNothingForAClientThatHasGone(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	gone := f.dial()
	must.Succeed(t, gone.Send("FETCH q\r\nEND\r\n"))
	f.waitForWaiters("q", 1)
	must.Succeed(t, gone.Socket.(*net.TCPConn).CloseWrite())
	f.waitForWaiters("q", 0)
	c := f.dial()
	must.Succeed(t, c.Push(wire.Job{ID: "j", Queue: "q"}))
	expectReply(t, gone, "")
	expectReply(t, gone, "OK")
	expect(t, c, "FETCH q", `\{"jid":"j".*`)
}

func TestJobThatCannotBeWrittenReturnsToTheHead(t *testing.T) {
	t.Parallel()
	f := setup(t, Config{})
	c, deaf := f.dial(), f.dial()
	must.Succeed(t, c.Push(wire.Job{ID: "large", Args: []any{strings.Repeat("x", 7<<20)}})) // more than sockets buffer
	must.Succeed(t, c.Push(wire.Job{ID: "next"}))
	must.Succeed(t, deaf.Socket.(*net.TCPConn).SetReadBuffer(4096))
	must.Succeed(t, deaf.Send("FETCH\r\n"))
	f.waitFor("the reservation", func(s *jobs.State) bool { return s.Working() == 1 })
	deaf.Close()
	f.waitFor("the job's return", func(s *jobs.State) bool { return s.Working() == 0 })
	job, _, err := c.Fetch()
	if err != nil || job.ID != "large" || job.Failure != nil {
		t.Fatalf("got job %q with failure %v, %v", job.ID, job.Failure, err)
	}
}
