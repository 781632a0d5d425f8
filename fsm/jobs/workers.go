package jobs

import (
	"cmp"
	"strings"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// maxSilence is how long a worker stays registered without a heartbeat. Clients
// may beat as seldom as every 60 s, and a beat may wait out an election.
const maxSilence = 65 * time.Second

// Phase is how far a worker is on its way out. It only moves forward.
type Phase uint8

// The phases of a worker.
const (
	Running     Phase = iota
	Quiet             // gets no more jobs
	Terminating       // gets no more jobs, and should exit
)

// Profile is how a worker process describes itself.
type Profile struct {
	Hostname string
	PID      int64
	Labels   []string
}

// Fields implements [codec.Value].
func (p *Profile) Fields(c *codec.Codec) {
	codec.String(c, &p.Hostname)
	codec.Int(c, &p.PID)
	codec.Slice(c, &p.Labels, codec.String)
}

// Worker is a process that fetches jobs, over any number of connections to any nodes.
type Worker struct {
	WID string
	Profile
	Phase       Phase
	StartedAt   op.Wall
	BeatAt      op.Wall
	RSSKiB      int64
	Connections int

	// silent is true of a worker that was reaped but still has connections. It
	// is not registered, and is remembered only so that it can come back.
	silent bool

	// For [Policy.RescueAfter], from [op.ResilienceLevel] on.
	hasBeaten   bool
	beatElapsed op.Elapsed
	beatGap     time.Duration // between its last two heartbeats
}

// Fields implements [codec.Value].
func (w *Worker) Fields(c *codec.Codec) {
	codec.String(c, &w.WID)
	w.Profile.Fields(c)
	codec.Uint(c, &w.Phase)
	codec.Int(c, &w.StartedAt)
	codec.Int(c, &w.BeatAt)
	codec.Int(c, &w.RSSKiB)
	codec.Int(c, &w.Connections)
	codec.Bool(c, &w.silent)
	if codec.More(c, w.hasBeaten) {
		codec.Bool(c, &w.hasBeaten)
		codec.Int(c, &w.beatElapsed)
		codec.Int(c, &w.beatGap)
	}
}

type registry struct {
	workers  ordered.Map[string, *Worker]
	byBeat   ordered.Set[*Worker]         // those that are not silent
	links    ordered.Map[op.Conn, string] // each to a wid in workers
	fetchers ordered.Map[op.Conn, Subscribe]
}

func beatsEarlier(a, b *Worker) bool {
	return cmp.Or(cmp.Compare(a.BeatAt, b.BeatAt), strings.Compare(a.WID, b.WID)) < 0
}

// worker returns a copy to change and hand to put.
func (r *registry) worker(wid string) (Worker, bool) {
	if w, known := r.workers.Get(wid); known {
		return *w, true
	}
	return Worker{WID: wid, silent: true}, false
}

func (r *registry) put(w Worker) {
	old, known := r.workers.Delete(w.WID)
	if known {
		r.byBeat.Delete(old)
	}
	if !w.silent {
		r.byBeat.Set(&w)
	}
	if !w.silent || w.Connections > 0 {
		r.workers.Set(w.WID, &w)
	}
}

// register adds the sending connection to a worker, which it registers if need be.
func (r *registry) register(tx *op.Tx, wid string, profile Profile) {
	if wid == "" {
		return
	}
	w, known := r.worker(wid)
	if !known {
		w.Profile, w.StartedAt = profile, tx.Wall
	}
	if w.silent {
		w.silent, w.BeatAt = false, tx.Wall
	}
	if _, linked := r.links.Get(tx.Conn); !linked && tx.Conn != 0 {
		r.links.Set(tx.Conn, wid)
		w.Connections++
	}
	r.put(w)
}

func (s *State) reapWorkers(tx *op.Tx) {
	for range advanceLimit {
		first, ok := s.byBeat.Min()
		if !ok || first.BeatAt.Add(maxSilence) > tx.Wall {
			return
		}
		w := *first
		w.silent = true
		s.put(w)
		s.counters.ReapedWorkers++
	}
}

// unlink takes connections from their workers. A worker leaves with the last connection
// that it closes itself. One that only lost its node is about to dial another, and must
// find its phase unchanged, so it stays until it has been silent for too long.
func (s *State) unlink(tx *op.Tx, gone op.Span, how op.Departure) {
	for _, conn := range connsIn(s.links, gone) {
		wid, _ := s.links.Delete(conn)
		w, _ := s.worker(wid)
		w.Connections--
		if w.Connections == 0 && how == op.ReleaseGrants {
			w.silent = true
		}
		s.put(w)
		s.lostTouchWith(tx, &w, how)
	}
}

func connsIn[V any](byConn ordered.Map[op.Conn, V], span op.Span) (conns []op.Conn) {
	byConn.Ascend(span.First, func(conn op.Conn, _ V) bool {
		if span.Contains(conn) {
			conns = append(conns, conn)
		}
		return span.Contains(conn)
	})
	return conns
}

// Register makes the sending connection one of a worker's. Repeating it changes nothing.
type Register struct {
	WID     string
	Profile Profile
}

// Fields implements [codec.Value].
func (r *Register) Fields(c *codec.Codec) {
	codec.String(c, &r.WID)
	r.Profile.Fields(c)
}

// Apply implements [op.Op].
func (r *Register) Apply(s *State, tx *op.Tx) (op.None, error) {
	s.register(tx, r.WID, r.Profile)
	s.heardFrom(tx, r.WID)
	return op.None{}, nil
}

// Beat records a worker's heartbeat. Its result is the worker's phase.
type Beat struct {
	WID    string
	Phase  Phase // that the worker says it has reached
	RSSKiB int64 // 0 if it does not say
	// Profile is set on the worker's own connections, where a beat also registers it.
	Profile *Profile
}

// Fields implements [codec.Value].
func (b *Beat) Fields(c *codec.Codec) {
	codec.String(c, &b.WID)
	codec.Uint(c, &b.Phase)
	codec.Int(c, &b.RSSKiB)
	codec.Optional(c, &b.Profile)
}

// Apply implements [op.Op].
func (b *Beat) Apply(s *State, tx *op.Tx) (Phase, error) {
	if b.Phase > Terminating {
		return Running, ErrBadChoice
	}
	if b.Profile != nil {
		s.register(tx, b.WID, *b.Profile)
	}
	w, registered := s.Worker(b.WID)
	if !registered {
		return Running, ErrUnknownWorker
	}
	w.BeatAt, w.Phase, w.RSSKiB = tx.Wall, max(w.Phase, b.Phase), cmp.Or(b.RSSKiB, w.RSSKiB)
	if w.hasBeaten {
		w.beatGap = min(tx.Elapsed.Sub(w.beatElapsed), maxSilence)
	}
	w.hasBeaten, w.beatElapsed = tx.Level >= op.ResilienceLevel, tx.Elapsed
	s.put(w)
	s.heardFrom(tx, w.WID)
	return w.Phase, nil
}

// Signal moves one registered worker, or all, on to a phase. Its result is how many it reached.
type Signal struct {
	WID   string
	All   bool
	Phase Phase
}

// Fields implements [codec.Value].
func (sg *Signal) Fields(c *codec.Codec) {
	codec.String(c, &sg.WID)
	codec.Bool(c, &sg.All)
	codec.Uint(c, &sg.Phase)
}

// Apply implements [op.Op].
func (sg *Signal) Apply(s *State, _ *op.Tx) (int, error) {
	var reached []*Worker
	switch w, registered := s.Worker(sg.WID); {
	case sg.Phase > Terminating:
		return 0, ErrBadChoice
	case sg.All:
		reached = s.byBeat.Items()
	case registered:
		reached = []*Worker{&w}
	default:
		return 0, ErrUnknownWorker
	}
	for _, old := range reached {
		w := *old
		w.Phase = max(w.Phase, sg.Phase)
		s.put(w)
	}
	return len(reached), nil
}

// Worker looks up a registered worker.
func (s *State) Worker(wid string) (w Worker, registered bool) {
	w, _ = s.worker(wid)
	return w, !w.silent
}

// Phase returns a worker's phase. A client that is no worker is always [Running].
func (s *State) Phase(wid string) Phase {
	if w, known := s.workers.Get(wid); known {
		return w.Phase
	}
	return Running
}

// WorkerCount returns the number of registered workers.
func (s *State) WorkerCount() int { return s.byBeat.Len() }
