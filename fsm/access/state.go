// Package access holds the named tokens of the HTTP API, and the audit log.
//
// Neither holds a secret: a token is stored as a hash, and a note names only who did
// what to which thing. Both are bounded. Nothing but its bound removes a record.
package access

import (
	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// Commands lists what the log may ask of this state. None counts as growth, since an operator needs them most at the budget.
var Commands = []op.Definition[State]{
	op.Define(1, (*CreateToken).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(2, (*RevokeToken).Apply, op.Traits{Level: op.ResilienceLevel}),
	op.Define(3, (*Note).Apply, op.Traits{Level: op.ResilienceLevel}),
}

// Kinds of snapshot record.
const (
	recordToken = iota + 1
	recordAudit
)

// State is the replicated state of this package.
type State struct {
	byName ordered.Map[string, *Token]
	byHash ordered.Map[Hash, *Token]
	audit  ordered.Set[*Record] // by id
}

// New returns empty state.
func New() *State {
	return &State{
		byName: ordered.NewMap[string, *Token](),
		byHash: ordered.NewMap[Hash, *Token](),
		audit:  ordered.NewSet(func(a, b *Record) bool { return a.ID < b.ID }),
	}
}

// Clone returns a copy that later commands leave alone.
func (s *State) Clone() *State {
	return &State{byName: s.byName.Clone(), byHash: s.byHash.Clone(), audit: s.audit.Clone()}
}

// What a token and a record take in memory beside their text, indexes included.
const tokenBytes, recordBytes = 200, 130

// Usage scans the state.
func (s *State) Usage() []op.Usage {
	audit := op.Usage{Kind: "audit records", Count: s.audit.Len()}
	for r := range s.audit.Scan {
		audit.Bytes += int64(recordBytes + len(r.Actor) + len(r.Address) + len(r.Action) + len(r.Target))
	}
	return []op.Usage{audit, {Kind: "tokens", Count: s.byName.Len(), Bytes: tokenBytes * int64(s.byName.Len())}}
}

// Advance implements [op.Part]. An expired token stays listed until it is revoked.
func (*State) Advance(*op.Tx) {}

// Next implements [op.Part].
func (*State) Next() op.Deadlines { return op.NoDeadlines() }

// Drop implements [op.Part]. Nothing here belongs to a connection.
func (*State) Drop(*op.Tx, op.Span, op.Departure) {}

// Save implements [op.Part].
func (s *State) Save(put op.SaveFunc) {
	for _, token := range s.byName.Scan {
		put(recordToken, token)
	}
	for record := range s.audit.Scan {
		put(recordAudit, record)
	}
}

// Load implements [op.Part].
func (s *State) Load(kind uint8, record []byte) error {
	switch kind {
	case recordToken:
		token := new(Token)
		err := codec.Decode(record, token)
		s.addToken(token)
		return err
	case recordAudit:
		r := new(Record)
		err := codec.Decode(record, r)
		s.audit.Load(r)
		return err
	default:
		return op.ErrUnknownRecord
	}
}
