package jobs

import (
	"errors"
	"iter"
	"strings"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// ErrNotUnique means that an earlier job with the same [Options.UniqueKey] still shuts this one out.
var ErrNotUnique = errors.New("job is not unique")

// uniqueLock shuts out the duplicates of one job.
type uniqueLock struct {
	key     string
	owner   uint64 // the job's serial, so that a job that outlives its lock does not release a later job's
	expires op.Elapsed

	// From [op.ResilienceLevel] on, a lock says whose it is. The lock on an
	// [Options.CanonicalKey] leaves these empty, and has only twin.
	jid, queue, jobType string
	twin                string // the job's other key, if it has two
}

func (u *uniqueLock) Fields(c *codec.Codec) {
	codec.String(c, &u.key)
	codec.Uint(c, &u.owner)
	codec.Int(c, &u.expires)
	if codec.More(c, u.queue != "" || u.twin != "") {
		codec.String(c, &u.jid)
		codec.String(c, &u.queue)
		codec.String(c, &u.jobType)
		codec.String(c, &u.twin)
	}
}

func (u *uniqueLock) name() string { return u.key }

func (u *uniqueLock) deadline() int64 { return int64(u.expires) }

// uniqueKeys returns none, one or two keys.
func (o *Options) uniqueKeys() []string {
	switch {
	case o == nil || o.UniqueKey == "":
		return nil
	case o.CanonicalKey == "":
		return []string{o.UniqueKey}
	default:
		return []string{o.UniqueKey, o.CanonicalKey}
	}
}

func (s *State) isDuplicate(tx *op.Tx, o *Options) bool {
	for _, key := range o.uniqueKeys() {
		if held, found := s.uniques.byName.Get(key); found && held.expires > tx.Elapsed {
			return true
		}
	}
	return false
}

func (s *State) lockUnique(tx *op.Tx, packed Packed, o *Options) {
	if o.UniqueKey == "" {
		return
	}
	o.serial = s.nextID()
	job := packed.Head()
	delay := max(0, job.Due.Time().Sub(tx.Wall.Time()))
	lock := &uniqueLock{key: o.UniqueKey, owner: o.serial, expires: tx.Elapsed.Add(delay).Add(o.UniqueFor), twin: o.CanonicalKey}
	if o.CanonicalKey != "" {
		s.uniques.put(&uniqueLock{key: o.CanonicalKey, owner: lock.owner, expires: lock.expires, twin: lock.key})
	}
	if tx.Level >= op.ResilienceLevel && job.Queue != "" {
		lock.jid, lock.queue, lock.jobType = strings.Clone(job.JID), strings.Clone(job.Queue), strings.Clone(job.Type)
	}
	s.uniques.put(lock)
}

func (s *State) unlockUnique(o *Options) {
	for _, key := range o.uniqueKeys() {
		if held, found := s.uniques.byName.Get(key); found && held.owner == o.serial {
			s.uniques.delete(held)
		}
	}
}

// ReleaseUnique lets the duplicates of one job in again. Its result is whether the key was locked.
type ReleaseUnique struct{ Key string }

// Fields implements [codec.Value].
func (ru *ReleaseUnique) Fields(c *codec.Codec) { codec.String(c, &ru.Key) }

// Apply implements [op.Op].
func (ru *ReleaseUnique) Apply(s *State, _ *op.Tx) (bool, error) {
	held, found := s.uniques.byName.Get(ru.Key)
	if found {
		s.unlockUnique(&Options{UniqueKey: held.key, CanonicalKey: held.twin, Assigned: Assigned{serial: held.owner}})
	}
	return found, nil
}

// UniqueInfo describes what shuts out the duplicates of one job. The job's fields are empty below [op.ResilienceLevel].
type UniqueInfo struct {
	Key, JID, Queue, Type string
	Expires               op.Elapsed
}

// Uniques lists a page of uniqueness locks by key, one for each job.
func (s *State) Uniques(page ordered.Page) iter.Seq[UniqueInfo] {
	return func(yield func(UniqueInfo) bool) {
		ordered.Names(s.uniques.byName, page)(func(key string, u *uniqueLock) bool {
			isSecond := u.twin != "" && u.queue == ""
			return isSecond || yield(UniqueInfo{Key: key, JID: u.jid, Queue: u.queue, Type: u.jobType, Expires: u.expires})
		})
	}
}
