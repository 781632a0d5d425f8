package jobs

import (
	"crypto/sha256"
	"encoding/hex"
	"iter"
	"strings"

	"trivet/fsm/jsonpath"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

const (
	// maxGroupBytes is the longest name of a group. A longer value keeps its start and a hash.
	maxGroupBytes = 128
	// idBits is how much of a member's place its ID takes. Its rank is above that.
	idBits = 60
)

// order decides which job goes next in a queue whose policy has groups or priorities. Without
// GroupBy there is one group. It is only an index: the jobs stay in the queue, so setting or
// removing a policy moves none. Blocked jobs are not in it.
type order struct {
	members ordered.Set[member]
	groups  ordered.Map[string, group]  // those with members
	ready   ordered.Map[uint64, string] // those of them that are within their limits, by turn

	// While sorting is true, only the jobs up to sortedTo are members. Entries add the rest, oldest first.
	sorting  bool
	sortedTo uint64

	lastTurn, lastNumber uint64

	running tally                           // reservations by group
	resting ordered.Map[string, op.Elapsed] // the groups that have no token, and when they will
	byRest  ordered.Set[ordered.Expiry]     // the same
}

// member is a job of a group.
type member struct {
	group uint64 // its number
	place uint64 // its rank and its ID
}

func (m member) before(other member) bool {
	return m.group < other.group || m.group == other.group && m.place < other.place
}

type group struct {
	name   string
	number uint64 // is cheaper to compare than the name; it affects no outcome, so snapshots omit it
	size   int
	turn   uint64 // the lowest goes next
	bucket bucket // meaningful while the group is not resting
}

func newOrder() *order {
	o := &order{running: newTally(), resting: ordered.NewMap[string, op.Elapsed](), byRest: ordered.NewExpiries()}
	o.dropMembers()
	return o
}

func (o *order) dropMembers() {
	o.members, o.groups, o.ready = ordered.NewSet(member.before), ordered.NewMap[string, group](), ordered.NewMap[uint64, string]()
	o.sorting, o.sortedTo = false, 0
}

func (o *order) clone() *order {
	c := *o
	c.members, c.groups, c.ready = o.members.Clone(), o.groups.Clone(), o.ready.Clone()
	c.running, c.resting, c.byRest = o.running.clone(), o.resting.Clone(), o.byRest.Clone()
	return &c
}

func (o *order) covers(id uint64) bool { return !o.sorting || id <= o.sortedTo }

// groupOf returns the name of a job's group, which may be a part of the job.
func (p *Policy) groupOf(job *Job) (name string) {
	switch field, path, _ := strings.Cut(p.GroupBy, "."); field {
	case "jobtype":
		name = job.Type
	case "custom":
		name = jsonpath.Text(jsonpath.Find(job.Custom, path))
	case "args":
		name = jsonpath.Text(jsonpath.Find(job.Args, path))
	}
	if len(name) > maxGroupBytes {
		sum := sha256.Sum256([]byte(name))
		return shorten(name, maxGroupBytes/2) + "…" + hex.EncodeToString(sum[:16])
	}
	return name
}

func (p *Policy) placeOf(job *Job, id uint64) uint64 {
	if !p.Priorities {
		return id
	}
	priority := job.Priority
	if priority < 1 || priority > MaxPriority {
		priority = DefaultPriority
	}
	return uint64(MaxPriority-priority)<<idBits | id
}

func (p *policyState) isFull(name string) bool {
	return p.GroupConcurrency > 0 && p.order.running.get(name) >= p.GroupConcurrency
}

// review lists a group as ready if it is within its limits, and otherwise takes it off that list. It keeps its turn.
func (p *policyState) review(name string) {
	g, found := p.order.groups.Get(name)
	if !found {
		return
	}
	if _, resting := p.order.resting.Get(name); resting || p.isFull(name) {
		p.order.ready.Delete(g.turn)
	} else {
		p.order.ready.Set(g.turn, g.name)
	}
}

// join adds a job to its group. A new group goes to the back.
func (p *policyState) join(id uint64, packed Packed) {
	o, job := p.order, packed.Unpack()
	name := p.groupOf(&job)
	g, found := o.groups.Get(name)
	if !found {
		o.lastTurn++
		o.lastNumber++
		g = group{name: strings.Clone(name), number: o.lastNumber, turn: o.lastTurn, bucket: fullBucket}
	}
	g.size++
	o.groups.Set(g.name, g)
	o.members.Set(member{g.number, p.placeOf(&job, id)})
	if !found {
		p.review(name)
	}
}

// leave takes a job out of its group. An empty group is forgotten.
func (p *policyState) leave(id uint64, packed Packed) {
	o, job := p.order, packed.Unpack()
	g, _ := o.groups.Get(p.groupOf(&job))
	o.members.Delete(member{g.number, p.placeOf(&job, id)})
	g.size--
	if g.size > 0 {
		o.groups.Set(g.name, g)
		return
	}
	o.groups.Delete(g.name)
	o.ready.Delete(g.turn)
}

// next returns the ID of the job that goes next. Some group must be ready.
func (o *order) next() uint64 {
	_, name, _ := o.ready.Min()
	g, _ := o.groups.Get(name)
	first, _ := o.members.Seek(member{group: g.number})
	return first.place & (1<<idBits - 1)
}

// served sends a group that has had its turn to the back, and takes its token. If that was
// its last job the group is already forgotten, but it must still rest.
func (p *policyState) served(now op.Elapsed, name string) {
	o := p.order
	g, found := o.groups.Get(name)
	if !found {
		g.bucket = fullBucket
	}
	if p.GroupRate.Count > 0 {
		g.bucket = g.bucket.take(now, p.GroupRate, 1)
		if g.bucket.due > now {
			o.rest(strings.Clone(name), g.bucket.due)
		}
	}
	if found {
		o.ready.Delete(g.turn)
		o.lastTurn++
		g.turn = o.lastTurn
		o.groups.Set(g.name, g)
		p.review(name)
	}
}

func (o *order) rest(name string, until op.Elapsed) {
	o.resting.Set(name, until)
	o.byRest.Set(ordered.Expiry{At: until, Name: name})
}

// endRests wakes the groups whose token is due.
func (p *policyState) endRests(tx *op.Tx) {
	for o := p.order; !tx.Exhausted(); tx.Spend(1) {
		first, found := o.byRest.Min()
		if !found || first.At > tx.Elapsed {
			return
		}
		o.byRest.Delete(first)
		o.resting.Delete(first.Name)
		if g, hasJobs := o.groups.Get(first.Name); hasJobs {
			g.bucket = bucket{first.At}
			o.groups.Set(g.name, g)
			p.review(g.name)
		}
	}
}

// shortenRests follows a change to a looser rate: no group waits longer than the new rate takes
// for a token. It reports whether the entry's allowance ran out first.
func (p *policyState) shortenRests(tx *op.Tx) (more bool) {
	for o, limit := p.order, tx.Elapsed.Add(p.GroupRate.interval()); ; tx.Spend(1) {
		last, found := o.byRest.GetAt(o.byRest.Len() - 1)
		if !found || last.At <= limit {
			return false
		}
		if tx.Exhausted() {
			return true
		}
		o.byRest.Delete(last)
		o.rest(last.Name, limit)
	}
}

// countRunning follows the start or the end of a reservation.
func (p *policyState) countRunning(r *Reservation, change int64) {
	if p.GroupBy == "" {
		return
	}
	job := r.Job.Unpack()
	name := strings.Clone(p.groupOf(&job))
	p.order.running.add(name, change)
	if p.GroupConcurrency > 0 {
		p.review(name)
	}
}

// sortSome makes members of more of a queue's jobs and then fits the rests to the rate, as far as the entry's allowance goes.
func (s *State) sortSome(tx *op.Tx, queue string) {
	p := s.orderedPolicy(queue)
	if p == nil || !p.order.sorting {
		return
	}
	o, more := p.order, false
	if q, known := s.queues.Get(queue); known {
		for entry := range entriesAfter(q.jobs, o.sortedTo) {
			p.join(entry.Key.ID, entry.Job)
			o.sortedTo = entry.Key.ID
			tx.Spend(1 + len(entry.Job)/bytesPerStep)
			more = tx.Exhausted()
			if more {
				break
			}
		}
	}
	more = more || p.shortenRests(tx)
	s.setTimer(p)
	if more {
		s.unsortedQueues.push(queue)
	} else {
		o.sorting, o.sortedTo = false, 0
	}
	s.wake(tx, queue)
}

// GroupInfo describes a group that has jobs waiting.
type GroupInfo struct {
	Name       string
	Size, Busy int
	Obstacle   Obstacle // ByThrottle, ByRate or ByTurn
}

// Groups lists the groups of a queue by name.
func (s *State) Groups(queue string) iter.Seq[GroupInfo] {
	return func(yield func(GroupInfo) bool) {
		p, found := s.policies.Get(queue)
		if !found || p.GroupBy == "" {
			return
		}
		p.order.groups.Scan(func(name string, g group) bool {
			obstacle, _ := p.groupObstacle(name)
			return yield(GroupInfo{Name: name, Size: g.size, Busy: int(p.order.running.get(name)), Obstacle: obstacle})
		})
	}
}
