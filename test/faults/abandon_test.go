package faults

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// clientTimeout is how long real clients wait for a silent node before they go to another.
const clientTimeout = 5 * time.Second

// abandonFrozenNode freezes a node under a lock holder and a worker. Each sends one more request,
// gives up, closes its socket and goes elsewhere. The node reads all that only when it thaws, and
// must then neither release the lock nor strand a job.
func abandonFrozenNode(s *scene, meanwhile func()) {
	const leaseSeconds = 120
	frozen, name := s.anyNode(), fmt.Sprint("abandoned-", s.history.Now().Milliseconds())
	other := slices.DeleteFunc(s.all(), func(n *harness.Node) bool { return n == frozen })[0]
	holder, worker := wire.Dflockd(s, frozen.Dflockd()), wire.Faktory(s, frozen.Faktory())
	grant, err := holder.Lock(name, 1, leaseSeconds)
	must.Succeed(s, errors.Join(err, worker.Push(wire.Job{ID: name, Queue: name})))

	pause(s, []*harness.Node{frozen}, func() {
		givenUp := time.After(clientTimeout)
		must.Succeed(s, holder.Send(fmt.Sprintf("n\n%s\n%s %d\n", name, grant.Token, leaseSeconds)))
		must.Succeed(s, worker.Send("FETCH "+name+"\r\n"))
		meanwhile()
		<-givenUp
		holder.Close()
		worker.Close()
		holder, worker = wire.Dflockd(s, other.Dflockd()), wire.Faktory(s, other.Faktory())
		harness.Eventually(s, "a renewal through "+other.Name, func() error { return holder.Renew(name, grant.Token, leaseSeconds) })
	})
	harness.Eventually(s, "a write through "+frozen.Name, func() error { return write(frozen) })
	time.Sleep(calm) // nothing shows when the node has read the two sockets to their ends

	if err := holder.Release(name, grant.Token); wire.Refusal(err) != "" {
		s.judge(fmt.Errorf("a client that left the frozen %s has lost its lock: %w", frozen.Name, err))
	} else {
		must.Succeed(s, err)
	}
	err = harness.Poll(progressLimit, func() error {
		_, found, err := worker.Fetch(name)
		if err == nil && !found {
			err = errors.New("its queue is empty")
		}
		return err
	})
	if err != nil {
		s.judge(fmt.Errorf("the frozen %s has stranded a job with a worker that had left: %w", frozen.Name, err))
	}
	must.Succeed(s, worker.Ack(name))
	holder.Close()
	worker.Close()
}
