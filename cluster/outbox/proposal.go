package outbox

import (
	"errors"
	"sync/atomic"
	"time"

	"trivet/fsm"
	"trivet/fsm/op"
)

// Conn is what the outbox keeps track of for one client's connection.
type Conn struct {
	Number uint64 // unique on this node

	bindings              atomic.Int64 // commands sent that may have left waits, subscriptions or grants behind
	lastCommandUnanswered atomic.Bool
}

// LastCommandUnanswered reports whether the connection's latest command was given up.
func (c *Conn) LastCommandUnanswered() bool { return c.lastCommandUnanswered.Load() }

// TakeBindings reports whether any command since the last call may have tied state to
// the connection. If so, its close has to be written to the log.
func (c *Conn) TakeBindings() bool { return c.bindings.Swap(0) > 0 }

// Bind makes the next TakeBindings true, for state that no command of this connection has tied to it.
func (c *Conn) Bind() { c.bindings.Add(1) }

// Proposal is one command on its way to the log. Once it is queued, the outbox's lock guards it.
type Proposal struct {
	// Late, if set, takes a result that arrives after the command was given up.
	Late func(fsm.Result)
	// Passed, if set, runs under the outbox's lock once the replica has applied or skipped the command.
	Passed func()

	call   fsm.Call
	traits op.Traits
	conn   *Conn // nil for a command of the node's own

	done     chan struct{} // closed once result is final; nil if nobody waits
	result   fsm.Result
	deadline time.Time
	backlog  int64 // what it counts for in Outbox.Backlog
	sealed   bool  // in a batch, so it can no longer be withdrawn
	finished bool
}

// NewProposal encodes a command. conn is nil if no client sent it.
func NewProposal(conn *Conn, command op.Command) *Proposal {
	var number uint64
	if conn != nil {
		number = conn.Number
	}
	return &Proposal{call: fsm.EncodeCall(number, command), traits: fsm.TraitsOf(command), conn: conn}
}

// Answered stands for a command whose result is known without proposing it.
func Answered(conn *Conn, result fsm.Result) *Proposal {
	p := &Proposal{conn: conn, done: make(chan struct{})}
	p.finish(result)
	return p
}

// Size is the length of the encoded command. It is valid until the proposal is queued.
func (p *Proposal) Size() int { return len(p.call) }

// Traits describes the command.
func (p *Proposal) Traits() op.Traits { return p.traits }

// Refuse makes err the result of a proposal that will not be queued.
func (p *Proposal) Refuse(err error) {
	p.done = make(chan struct{})
	p.finish(fsm.Result{Err: err})
}

func (p *Proposal) finish(result fsm.Result) {
	if p.posted() || p.finished {
		return
	}
	p.result, p.finished = result, true
	if p.conn != nil {
		p.conn.lastCommandUnanswered.Store(errors.Is(result.Err, ErrUnavailable) || errors.Is(result.Err, ErrOutcomeUnknown))
	}
	close(p.done)
}

func (p *Proposal) posted() bool { return p.done == nil }

func (p *Proposal) cost() int { return len(p.call) + proposalBytes }

func (p *Proposal) countBinding(delta int64) {
	if p.traits.Binds && p.conn != nil {
		p.conn.bindings.Add(delta)
	}
}
