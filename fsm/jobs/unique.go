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
	owner   uint64 // a job that outlives its lock must not end that of a later one
	expires op.Elapsed
}

func (u *uniqueLock) Fields(c *codec.Codec) {
	codec.String(c, &u.key)
	codec.Uint(c, &u.owner)
	codec.Int(c, &u.expires)
}

func (u *uniqueLock) name() string { return u.key }

func (u *uniqueLock) end() int64 { return int64(u.expires) }

func (s *State) lockUnique(tx *op.Tx, due op.Wall, o *Options) bool {
	if held, found := s.uniques.byName.Get(o.UniqueKey); found && held.expires > tx.Elapsed {
		return false
	}
	o.serial = s.nextID()
	delay := max(0, due.Time().Sub(tx.Wall.Time()))
	s.uniques.put(&uniqueLock{key: o.UniqueKey, owner: o.serial, expires: tx.Elapsed.Add(delay).Add(o.UniqueFor)})
	return true
}

func (s *State) unlockUnique(o *Options) {
	if held, found := s.uniques.byName.Get(o.UniqueKey); found && held.owner == o.serial {
		s.uniques.delete(held)
	}
}
