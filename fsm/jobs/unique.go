package jobs

import (
	"errors"

	"trivet/fsm/codec"
	"trivet/fsm/op"
)

// ErrNotUnique means that an earlier job with the same [Options.UniqueKey] still shuts this one out.
var ErrNotUnique = errors.New("job is not unique")

// uniqueLock shuts out the duplicates of one job.
type uniqueLock struct {
	key     string
	owner   uint64 // the job's serial, so that a job that outlives its lock does not release a later job's
	expires op.Elapsed
}

func (u *uniqueLock) Fields(c *codec.Codec) {
	codec.String(c, &u.key)
	codec.Uint(c, &u.owner)
	codec.Int(c, &u.expires)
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

func (s *State) lockUnique(tx *op.Tx, due op.Wall, o *Options) {
	if o.UniqueKey == "" {
		return
	}
	o.serial = s.nextID()
	delay := max(0, due.Time().Sub(tx.Wall.Time()))
	for _, key := range o.uniqueKeys() {
		s.uniques.put(&uniqueLock{key: key, owner: o.serial, expires: tx.Elapsed.Add(delay).Add(o.UniqueFor)})
	}
}

func (s *State) unlockUnique(o *Options) {
	for _, key := range o.uniqueKeys() {
		if held, found := s.uniques.byName.Get(key); found && held.owner == o.serial {
			s.uniques.delete(held)
		}
	}
}
