package jobs

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// This file saves and loads the state that exists only from [op.ResilienceLevel] on.

type nameRecord struct{ name string }

func (r *nameRecord) Fields(c *codec.Codec) { codec.String(c, &r.name) }

type numberRecord struct{ number uint64 }

func (r *numberRecord) Fields(c *codec.Codec) { codec.Uint(c, &r.number) }

type fetcherRecord struct {
	conn op.Conn
	Subscribe
}

func (r *fetcherRecord) Fields(c *codec.Codec) {
	codec.Uint(c, &r.conn)
	r.Subscribe.Fields(c)
}

// policyRecord leaves out what follows from the queue's jobs and reservations, which are loaded before it.
type policyRecord struct {
	SetPolicy
	now         op.Elapsed
	bucket      bucket
	awaitsToken bool

	sorting            bool
	sortedTo, lastTurn uint64
}

func (r *policyRecord) Fields(c *codec.Codec) {
	r.SetPolicy.Fields(c)
	if c.Reading() && r.Policy.Check() != nil {
		c.Fail()
	}
	codec.Int(c, &r.now)
	codec.Int(c, &r.bucket.due)
	codec.Bool(c, &r.awaitsToken)
	codec.Bool(c, &r.sorting)
	codec.Uint(c, &r.sortedTo)
	codec.Uint(c, &r.lastTurn)
}

// groupRecord is a group's turn and bucket or, with no turn, its rest. It belongs to the policy before it.
type groupRecord struct {
	name string
	turn uint64
	due  op.Elapsed
}

func (r *groupRecord) Fields(c *codec.Codec) {
	codec.String(c, &r.name)
	codec.Uint(c, &r.turn)
	codec.Int(c, &r.due)
}

func (s *State) saveResilience(put op.SaveFunc) {
	if s.batchRetention != 0 {
		put(recordBatchRetention, &SetBatchRetention{s.batchRetention})
	}
	for conn, sb := range s.fetchers.Scan {
		put(recordFetcher, &fetcherRecord{conn, sb})
	}
	for _, p := range s.policies.Scan {
		s.savePolicy(put, p)
	}
	for w := range s.watches.byWorker.All() {
		put(recordWatch, &w)
	}
	s.saveHistory(put)
	s.saveDeferred(put)
}

func (s *State) savePolicy(put op.SaveFunc, p *policyState) {
	record := &policyRecord{SetPolicy: SetPolicy{p.queue, p.Policy}, now: s.now, bucket: p.bucket, awaitsToken: p.awaitsToken}
	o := p.order
	if o == nil {
		put(recordPolicy, record)
		return
	}
	record.sorting, record.sortedTo, record.lastTurn = o.sorting, o.sortedTo, o.lastTurn
	put(recordPolicy, record)
	for name, until := range o.resting.Scan {
		put(recordGroup, &groupRecord{name: name, due: until})
	}
	for name, g := range o.groups.Scan {
		put(recordGroup, &groupRecord{name, g.turn, g.bucket.due})
	}
}

func (s *State) saveHistory(put op.SaveFunc) {
	if s.historyLimits != DefaultHistoryLimits {
		put(recordHistoryLimits, &s.historyLimits)
	}
	if s.lastEnded != 0 {
		put(recordLastEnded, &numberRecord{s.lastEnded})
	}
	var e Ended // shared by all, which saves an allocation each
	for _, e = range s.history.ended.Scan {
		put(recordEnded, &e)
	}
	for _, t := range s.jobTypes.Scan {
		put(recordJobType, t)
	}
	for second, outcomes := range s.seconds.Scan {
		put(recordSecond, &periodRecord{second, outcomes})
	}
}

func (s *State) saveDeferred(put op.SaveFunc) {
	var entry Entry
	for entry = range s.deletedJobs.all() {
		put(recordDeletedJob, &entry)
	}
	for claim := range s.doubtfulClaims.all() {
		put(recordDoubtfulClaim, claim)
	}
	for id := range s.changedBatches.all() {
		put(recordChangedBatch, &nameRecord{id})
	}
	for queue := range s.unsortedQueues.all() {
		put(recordUnsortedQueue, &nameRecord{queue})
	}
}

func (s *State) loadResilience(kind uint8, record []byte) error {
	switch kind {
	case recordBatchRetention:
		return load(record, func(r *SetBatchRetention) { s.batchRetention = r.Finished })
	case recordFetcher:
		return load(record, func(r *fetcherRecord) { s.fetchers.Set(r.conn, r.Subscribe) })
	case recordPolicy:
		return load(record, s.restorePolicy)
	case recordGroup:
		_, p, found := s.policies.MaxMut()
		if !found || p.order == nil {
			return codec.ErrMalformed
		}
		return load(record, func(r *groupRecord) { s.restoreGroup(p, r) })
	case recordWatch:
		return load(record, func(w *watch) { s.watches.put(*w) })
	case recordHistoryLimits:
		return codec.Decode(record, &s.historyLimits)
	case recordLastEnded:
		return load(record, func(r *numberRecord) { s.lastEnded = r.number })
	case recordEnded:
		return load(record, func(e *Ended) { s.history.add(*e) })
	case recordJobType:
		return load(record, func(t *JobType) { s.jobTypes.Set(t.Name, t) })
	case recordSecond:
		return load(record, func(r *periodRecord) { s.seconds.Set(r.period, r.Outcomes) })
	case recordDeletedJob:
		return load(record, func(e *Entry) {
			s.noteOptions(e.Job)
			s.deletedJobs.push(*e)
		})
	case recordDoubtfulClaim:
		return load(record, s.doubtfulClaims.push)
	case recordChangedBatch:
		return load(record, func(r *nameRecord) { s.changedBatches.push(r.name) })
	case recordUnsortedQueue:
		return load(record, func(r *nameRecord) { s.unsortedQueues.push(r.name) })
	default:
		return op.ErrUnknownRecord
	}
}

func (s *State) restorePolicy(r *policyRecord) {
	p := &policyState{queue: r.Queue, Policy: r.Policy, bucket: r.bucket, awaitsToken: r.awaitsToken, timer: op.Never}
	s.policies.Set(p.queue, p)
	s.now = r.now
	s.setTimer(p)
	if p.GroupBy == "" && !p.Priorities {
		return
	}
	o := newOrder()
	p.order, o.sorting, o.sortedTo = o, r.sorting, r.sortedTo
	for held := range s.reservedFrom(p.queue) {
		p.countRunning(held, 1)
	}
	for entry := range s.Waiting(p.queue, 0) {
		if o.covers(entry.Key.ID) {
			p.join(entry.Key.ID, entry.Job)
		}
	}
	// The turns that joining gave out are replaced by the records that follow.
	o.ready, o.lastTurn = ordered.NewMap[uint64, string](), r.lastTurn
}

func (s *State) restoreGroup(p *policyState, r *groupRecord) {
	if r.turn == 0 {
		p.order.rest(r.name, r.due)
		s.setTimer(p)
	} else if g, found := p.order.groups.Get(r.name); found {
		g.turn, g.bucket = r.turn, bucket{r.due}
		p.order.groups.Set(g.name, g)
		p.review(g.name)
	}
}
