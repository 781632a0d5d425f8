package httpapi

import (
	"errors"
	"iter"

	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/transport/apijson"
	"trivet/transport/jobops"
)

// listedClaims is how many of a key's holders, and of its waiters, a listing shows.
const listedClaims = 10

var errNoLock = errors.New("nobody holds this lock")

var modeNames = []string{locks.Slot: "lock", locks.Lead: "elect", locks.Read: "read", locks.Write: "write", locks.Job: "job"}

// lockKind tells an election by its first holder, since a key does not record it.
func (v view) lockKind(lock locks.Summary) string {
	if lock.Limit == 0 {
		return "rwlock"
	}
	if first := v.claims(v.Locks.Holders(lock.Key), nil, 1); len(first) > 0 && first[0].Mode == modeNames[locks.Lead] {
		return "election"
	}
	if lock.Limit > 1 {
		return "semaphore"
	}
	return "lock"
}

// claims describes holders or waiters. users are the jobs among them, in the same order.
func (v view) claims(all iter.Seq[locks.Claimant], users []jobs.LockUser, limit int) []apijson.Claim {
	claims := []apijson.Claim{}
	for c := range all {
		claim := apijson.Claim{Mode: modeNames[c.Mode], LeaseMS: c.Lease.Milliseconds(), Fence: c.Fence, Address: c.Owner.Address, Node: c.Owner.Node}
		if c.Mode == locks.Job && len(users) > 0 {
			user := users[0]
			claim.JID, claim.Queue, claim.WID = abridge(user.JID, listedJobBytes), user.Queue, user.WID
			claim.Address, claim.Node, users = user.Owner.Address, user.Owner.Node, users[1:]
		}
		if c.Fence != 0 {
			claim.RemainingMS = new(c.Remaining(v.now.Elapsed).Milliseconds())
		}
		claims = append(claims, claim)
		if len(claims) == limit {
			break
		}
	}
	return claims
}

func (v view) lock(lock locks.Summary, claims int) apijson.Lock {
	holder, waiters := v.Jobs.LockUsers(lock.Key)
	return apijson.Lock{
		Key: lock.Key, Ref: apijson.Ref(lock.Key), Kind: v.lockKind(lock), Limit: lock.Limit,
		HolderCount: lock.Holders, Holders: v.claims(v.Locks.Holders(lock.Key), []jobs.LockUser{holder}, claims),
		WaiterCount: lock.Waiters, Waiters: v.claims(v.Locks.Waiters(lock.Key), waiters, claims),
	}
}

func listLocks(r *request) (apijson.Page[apijson.Lock], error) {
	p, names := r.pagingByName()
	kind := r.choice("kind", "lock", "semaphore", "rwlock", "election")
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Lock]{}, err
	}
	counts := state.Locks.Counts()
	return listing[locks.Summary, apijson.Lock]{
		all: state.Locks.List(names), total: counts.Keys - counts.IdleKeys,
		picks:    func(l locks.Summary) bool { return l.Holders > 0 && (kind == "" || kind == state.lockKind(l)) },
		position: func(l locks.Summary) string { return l.Key },
		show:     func(l locks.Summary) apijson.Lock { return state.lock(l, listedClaims) },
	}.page(p), nil
}

func getLock(r *request) (apijson.Lock, error) {
	key := r.name("key")
	state, err := r.read()
	if err != nil {
		return apijson.Lock{}, err
	}
	lock, _ := state.Locks.Lookup(key)
	if lock.Holders == 0 {
		return apijson.Lock{}, errNoLock
	}
	return state.lock(lock, apijson.MaxPageItems), nil
}

func revokeLock(r *request) (apijson.Changed, error) {
	var which struct {
		Fence *uint64 `json:"fence"`
	}
	r.body(&which)
	revoke := &locks.Revoke{Key: r.name("key")}
	if which.Fence != nil {
		revoke.Fence = *which.Fence
		r.require(revoke.Fence > 0, "no grant has fence 0; leave it out to end all")
	}
	if which.Fence != nil || r.node.Level() < op.ResilienceLevel {
		return changed(write(r, revoke))
	}
	return changed(revokeAll(r, revoke.Key))
}

// revokeAll takes as many entries as a key's grants need.
func revokeAll(r *request, key string) (count int, err error) {
	if err := r.check(); err != nil {
		return 0, err
	}
	// Look first: RevokeAll succeeds on a key that nobody holds, so the refusal would be in the audit log.
	var lock locks.Summary
	if err := r.node.ReadCurrent(r.Context(), func(m *fsm.Machine) { lock, _ = m.Locks.Lookup(key) }); err != nil {
		return 0, err
	}
	for step := (locks.Revoked{More: lock.Holders > 0}); step.More && err == nil; count += step.Count {
		step, err = write(r, &locks.RevokeAll{Key: key, Through: step.Through})
	}
	if err == nil && count == 0 {
		err = locks.ErrNotHeld
	}
	return count, jobops.PartlyDone(err, count, "grants")
}
