package locks

import (
	"iter"
	"time"

	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// Summary describes a key.
type Summary struct {
	Key       string
	Limit     int64 // of holders; 0 for a read-write lock
	Holders   int64
	Waiters   int64
	Writing   bool       // a writer holds it
	IdleSince op.Elapsed // meaningful if it has no holder
}

// Claimant describes a holder or a waiter. It never has a token's secret.
type Claimant struct {
	Conn     op.Conn // zero if the claim came with no connection
	Owner    Owner   // zero for a job, and for a claim from below feature level 3
	Mode     Mode
	Lease    time.Duration
	Fence    uint64     // zero for a waiter
	Deadline op.Elapsed // zero for a waiter, unless it has a ref and no connection; see [DetachedWait]
}

// Remaining returns what is left of a holder's lease, less the grace.
func (c Claimant) Remaining(now op.Elapsed) time.Duration {
	return min(max(c.Deadline.Sub(now)-Grace, 0), c.Lease)
}

// Counts are the sizes of the state.
type Counts struct{ Keys, IdleKeys, Holders, Waiters int }

// Counts takes constant time.
func (s *State) Counts() Counts {
	return Counts{Keys: s.locks.Len(), IdleKeys: s.idle.Len(), Holders: s.holders.Len(), Waiters: s.queue.Len()}
}

// Lookup describes one key, if it is known.
func (s *State) Lookup(key string) (Summary, bool) {
	l, found := s.locks.Get(key)
	return l.summary(key), found
}

// Stands reports whether a token's grant holds its key at the given time.
func (s *State) Stands(key string, token Token, now op.Elapsed) bool {
	c, found := s.holders.Get(&claim{key: key, token: token})
	return found && c.token == token && now < c.deadline
}

// List yields keys in order, idle ones too.
func (s *State) List(page ordered.Page) iter.Seq[Summary] {
	return func(yield func(Summary) bool) {
		for key, l := range ordered.Names(s.locks, page) {
			if !yield(l.summary(key)) {
				return
			}
		}
	}
}

// Holders yields the grants of a key by rising fence.
func (s *State) Holders(key string) iter.Seq[Claimant] { return claimants(s.holders, key) }

// Waiters yields the queue of a key from its head.
func (s *State) Waiters(key string) iter.Seq[Claimant] { return claimants(s.queue, key) }

func (l *lock) summary(key string) Summary {
	return Summary{Key: key, Limit: l.limit, Holders: l.holders, Waiters: l.waiters, Writing: l.writing && l.limit == 0, IdleSince: l.idleSince}
}

func claimants(claims ordered.Set[*claim], key string) iter.Seq[Claimant] {
	return func(yield func(Claimant) bool) {
		claims.Ascend(&claim{key: key}, func(c *claim) bool {
			return c.key == key &&
				yield(Claimant{Conn: c.conn, Owner: c.owner, Mode: c.mode, Lease: c.lease, Fence: c.token.Fence, Deadline: c.deadline})
		})
	}
}

// What a key and a claim take in memory beside their text, indexes included.
const keyBytes, claimBytes = 120, 225

// Usage scans the state.
func (s *State) Usage() []op.Usage {
	usage := op.Usage{Kind: "locks", Count: s.locks.Len()}
	for key, l := range s.locks.Scan {
		usage.Bytes += int64(keyBytes+len(key)) + (l.holders+l.waiters)*int64(claimBytes+len(key))
	}
	return []op.Usage{usage}
}
