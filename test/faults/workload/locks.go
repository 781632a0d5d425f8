package workload

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"trivet/test/faults/history"
	"trivet/test/wire"
)

const (
	leaseSeconds = 2
	lease        = leaseSeconds * time.Second
	// slots is the capacity of every key in the checker: a grant fills some of them.
	slots = 12
)

// A mode is one way to hold a key.
type mode struct {
	key, acquire, renew, release string
	limit                        string // a semaphore's, as an argument
	fills                        int
}

var modes = []mode{
	{key: "lock", acquire: "l", renew: "n", release: "r", fills: slots},
	{key: "semaphore", acquire: "sl", renew: "sn", release: "sr", limit: " 2", fills: slots / 2},
	{key: "rw", acquire: "rl", renew: "rn", release: "rr", fills: 1},
	{key: "rw", acquire: "wl", renew: "wn", release: "wr", fills: slots},
	{key: "election", acquire: "elect", renew: "n", release: "resign", fills: slots},
}

// locks contends for a lock, a semaphore, a read-write lock and an election. The lock guards a
// register that checks fences, as a user's database would.
func locks() Workload {
	w := Workload{Name: "locks", Check: checkLocks, Vital: []string{"renew", "release", "store"}}
	register := &fencedRegister{}
	for _, m := range modes {
		w.Roles = append(w.Roles, func(c *Client) { m.hold(c, register) })
		w.Vital = append(w.Vital, m.acquire)
	}
	return w
}

// hold takes the key once. Its later operations carry the grant's token in Arg.
func (m mode) hold(c *Client, register *fencedRegister) {
	grant := c.Dflockd(history.Op{Verb: m.acquire, Key: m.key}, func(d *wire.DflockdClient, op *history.Op) error {
		grant, err := d.Acquire(m.acquire, m.key, fmt.Sprintf("1%s %d", m.limit, leaseSeconds))
		op.Result, op.Number = grant.Token, int64(grant.Fence)
		return err
	})
	if grant.Outcome != history.OK {
		return
	}
	send := func(verb, command, argument string) bool {
		return c.Dflockd(history.Op{Verb: verb, Key: m.key, Arg: grant.Result}, func(d *wire.DflockdClient, _ *history.Op) error {
			_, err := d.OK(command, m.key, argument)
			return err
		}).Outcome == history.OK
	}
	if m.acquire == "l" {
		// Deferred, so that it also comes from holders whose lease is over.
		defer register.increment(c, grant)()
	}
	c.Sleep(time.Duration(c.Rand.Int64N(int64(meanThinkTime))))
	if c.OneIn(2) && !send("renew", m.renew, fmt.Sprint(grant.Result, " ", leaseSeconds)) && c.dflockd == nil {
		return
	}
	if c.OneIn(25) && c.Sleep(lease+meanThinkTime) {
		return // it has sat out its lease, as a stalled process would
	}
	send("release", m.release, grant.Result)
}

// A fencedRegister refuses anyone whose fence is below the highest that it has seen.
type fencedRegister struct {
	mu           sync.Mutex
	fence, value int64
}

// increment loads the value now, and returns the function that stores its successor.
func (r *fencedRegister) increment(c *Client, grant history.Op) (store func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fence = max(r.fence, grant.Number)
	loaded := r.value
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if grant.Number >= r.fence {
			r.value = loaded + 1
			c.Note(history.Op{Verb: "store", Key: "register", Arg: grant.Result, Number: r.value})
		}
	}
}

func checkLocks(ops history.Ops) error {
	holds := holdsOf(ops)
	return errors.Join(checkLeases(holds), checkExclusion(holds), checkFences(holds), checkRegister(ops.Done("store")))
}

// A hold is the time in which a client was entitled to believe that it held a key: from the reply
// that granted it, to a lease after the request that last renewed it, or until it let go.
type hold struct {
	grant history.Op
	fills int
	until time.Duration
	uses  history.Ops // its renewals and its release
}

func holdsOf(ops history.Ops) []hold {
	uses := map[string]history.Ops{}
	for _, op := range ops {
		if op.Verb == "renew" || op.Verb == "release" {
			uses[op.Arg] = append(uses[op.Arg], op)
		}
	}
	var holds []hold
	for _, m := range modes {
		for _, grant := range ops.Done(m.acquire) {
			h := hold{grant, m.fills, grant.Start + lease, uses[grant.Result]}
			for _, use := range h.uses {
				switch {
				case use.Verb == "release":
					h.until = min(h.until, use.Start)
				case use.Outcome == history.OK:
					h.until = use.Start + lease
				case use.Outcome == history.Unknown:
					h.until = min(h.until, use.End) // the client may then close its connection
				}
			}
			holds = append(holds, h)
		}
	}
	slices.SortFunc(holds, func(a, b hold) int { return cmp.Compare(a.grant.End, b.grant.End) })
	return holds
}

func checkLeases(holds []hold) error {
	for _, h := range holds {
		for _, use := range h.uses {
			if use.Error == "error_lease_expired" && use.End < h.until {
				return fmt.Errorf("a lease ended early: %v, then %v", h.grant, use)
			}
		}
	}
	return nil
}

func checkExclusion(holds []hold) error {
	holders := map[string][]hold{}
	for _, h := range holds {
		now, key := h.grant.End, h.grant.Key
		holders[key] = slices.DeleteFunc(append(holders[key], h), func(other hold) bool { return other.until <= now })
		filled := 0
		for _, other := range holders[key] {
			filled += other.fills
		}
		if filled > slots {
			first := holders[key][0]
			return fmt.Errorf("too many holders: %v came while %v held until %v", h.grant, first.grant, first.until)
		}
	}
	return nil
}

// checkFences requires distinct fences that rise in real time, over all keys.
func checkFences(holds []hold) error {
	holds = slices.Clone(holds)
	slices.SortFunc(holds, func(a, b hold) int { return cmp.Compare(a.grant.Number, b.grant.Number) })
	var previous, latest history.Op // among the lower fences: the highest, and the last to be asked for
	for _, h := range holds {
		switch grant := h.grant; {
		case grant.Number <= previous.Number || grant.Number >= 1<<53:
			return fmt.Errorf("a fence is repeated or out of range: %v after %v", grant, previous)
		case grant.End < latest.Start:
			return fmt.Errorf("a fence fell: %v, then %v", grant, latest)
		case grant.Start > latest.Start:
			latest = grant
		}
		previous = h.grant
	}
	return nil
}

func checkRegister(stores history.Ops) error {
	for i, store := range stores {
		if store.Number != int64(i)+1 {
			return fmt.Errorf("the fenced register lost an update: store %d is %v", i+1, store)
		}
	}
	return nil
}
