// Package runners does, on the leader, what rules ask for when jobs fall due.
//
// The dispatcher keeps no queue. It claims as many triggered jobs as it has free
// slots, starts them once the claim is committed and a majority has confirmed its
// term, and posts each outcome before it frees the slot. So however many jobs are
// due, it holds only those that are running, and a leader that dies leaves at most
// one run for each slot whose outcome is unknown.
//
// Passwords in a rule's URL reach no log line and no job's note.
package runners

import (
	"cmp"
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/cron"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

const (
	// retryPause keeps a leader that cannot commit from spinning.
	retryPause = 50 * time.Millisecond
	// pruneInterval is the longest that a finished job outstays its retention.
	pruneInterval = time.Second
	// abandonedBacklog bounds the reports waiting to be logged; the jobs keep their notes regardless.
	abandonedBacklog = 4096
)

// Config is how this node runs jobs while it leads.
type Config struct {
	Policy rulespec.Policy
	Limit  int // of runs at once; at least 1
	// TimeLimit ends a run of any kind. 0 for none.
	TimeLimit time.Duration
	// Shell is the program and arguments that precede a shell rule's command.
	Shell []string
	// AtMostOnce fails, rather than repeats, a run that an earlier leader may have begun.
	AtMostOnce bool
	// Retention is how long finished jobs are kept. 0 for ever.
	Retention time.Duration
	// Observe, if set, hears of each job that this node ends. Calls may overlap, and must be quick.
	Observe func(Report)
	Logger  *slog.Logger
}

// Report describes the end of a job, for metrics.
type Report struct {
	Kind     schedule.Kind   // empty if no rule matched
	Outcome  schedule.Status // executed or failed
	Ran      bool            // if false, the durations mean nothing
	Lateness time.Duration   // from the job's time to the start of the run
	Duration time.Duration
}

// Dispatcher runs triggered jobs whenever its node leads.
type Dispatcher struct {
	node *cluster.Node
	cfg  Config

	leading   atomic.Bool
	wake      chan struct{} // there may be a job to claim, or a slot for one
	abandoned chan schedule.Abandoned

	// Runs outlive the term that began them, and end with ctx.
	ctx    context.Context
	cancel context.CancelFunc
	runs   sync.WaitGroup

	mu      sync.Mutex
	running map[schedule.RunKey]struct{}
}

// New registers a dispatcher with a node that is not yet running.
func New(node *cluster.Node, cfg Config) *Dispatcher {
	d := &Dispatcher{
		node:      node,
		cfg:       cfg,
		wake:      make(chan struct{}, 1),
		abandoned: make(chan schedule.Abandoned, abandonedBacklog),
		running:   map[schedule.RunKey]struct{}{},
	}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	node.Listen(d)
	node.Lead(d.lead)
	if cfg.Retention > 0 {
		node.Lead(d.prune)
	}
	return d
}

// Close kills the runs that are left and waits for them. Their jobs stay
// triggered, for the next leader to take over.
func (d *Dispatcher) Close() {
	d.mu.Lock()
	d.cancel()
	d.mu.Unlock()
	d.runs.Wait()
}

// Deliver implements [cluster.Handler].
func (d *Dispatcher) Deliver(event op.Event) {
	switch event := event.(type) {
	case schedule.RunsWaiting:
		d.poke()
	case schedule.RanInside:
		if d.leading.Load() {
			job := event.Job
			d.observe(Report{Kind: event.Kind, Outcome: job.Status, Ran: true, Lateness: job.Ended.Time().Sub(job.At.Time())})
		}
	case schedule.Abandoned:
		if d.leading.Load() {
			select {
			case d.abandoned <- event:
			default:
			}
		}
	}
}

// Gap implements [cluster.Handler].
func (d *Dispatcher) Gap() { d.poke() }

func (d *Dispatcher) poke() {
	select {
	case d.wake <- struct{}{}:
	default:
	}
}

func (d *Dispatcher) lead(term *cluster.Term) {
	d.leading.Store(true)
	defer d.leading.Store(false)
	for d.poke(); ; {
		select {
		case <-term.Context().Done():
			return
		case <-d.ctx.Done():
			return
		case <-term.HandingOver():
			d.drain(term.Context())
			return
		case event := <-d.abandoned:
			d.cfg.Logger.Warn("job failed", "job", event.Job.ID, "reason", event.Job.Note)
			d.observe(Report{Kind: event.Kind, Outcome: schedule.Failed})
		case <-d.wake:
			if err := d.fillSlots(term); err != nil {
				d.cfg.Logger.Debug("cannot start runs", "error", err)
				time.AfterFunc(retryPause, d.poke)
			}
		}
	}
}

// fillSlots claims and starts what there is room for.
func (d *Dispatcher) fillSlots(term *cluster.Term) error {
	if isHandingOver(term) {
		return nil
	}
	running := d.runningKeys()
	claim := &schedule.Claim{
		Leader:     term.FirstIndex(),
		Slots:      uint32(d.cfg.Limit - len(running)),
		Running:    running,
		AtMostOnce: d.cfg.AtMostOnce,
	}
	var found bool
	d.node.Peek(func(m *fsm.Machine) { found = m.Schedule.Claimable(claim) })
	if !found {
		return nil
	}
	attempts, err := cluster.DoAsLeader(term, claim)
	if err != nil {
		return err
	}
	d.poke() // one claim may not have reached all that is waiting
	if len(attempts) == 0 {
		return nil
	}
	// The process may have been paused, and deposed, since the claim committed.
	if err := term.Confirm(term.Context()); err != nil {
		return err
	}
	for _, attempt := range attempts {
		d.start(attempt)
	}
	return nil
}

func isHandingOver(term *cluster.Term) bool {
	select {
	case <-term.HandingOver():
		return true
	default:
		return false
	}
}

func (d *Dispatcher) runningKeys() []schedule.RunKey {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Collect(maps.Keys(d.running))
}

func (d *Dispatcher) start(attempt schedule.Attempt) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ctx.Err() != nil {
		return
	}
	d.running[attempt.Key] = struct{}{}
	d.runs.Go(func() {
		// Free the slot only after the outcome is posted. A claim lists the runs in progress, and
		// one that left this run out before its outcome was in the log would get the job again.
		d.complete(attempt)
		d.mu.Lock()
		delete(d.running, attempt.Key)
		d.mu.Unlock()
		d.poke()
	})
}

// complete runs an attempt and posts its outcome.
func (d *Dispatcher) complete(attempt schedule.Attempt) {
	log := d.cfg.Logger.With("job", attempt.JobID, "rule", attempt.RuleID, "runner", attempt.Runner.Kind,
		"key", attempt.Key.String(), "attempt", attempt.Number)
	began := time.Now()
	var timeout time.Duration
	var isCronRun bool
	d.node.Peek(func(m *fsm.Machine) { timeout, isCronRun = m.Cron.Timeout(attempt.JobID) })
	ctx, cancel := withLimit(d.ctx, timeout)
	defer cancel()
	said, err := run(ctx, &d.cfg, attempt, log)
	report := Report{
		Kind: attempt.Runner.Kind, Outcome: schedule.Executed,
		Ran: true, Lateness: began.Sub(attempt.At.Time()), Duration: time.Since(began),
	}
	finish := &schedule.Finish{JobID: attempt.JobID, Key: attempt.Key, Attempt: attempt.Number}
	switch {
	case err != nil && d.ctx.Err() != nil:
		log.Warn("run cut short by shutdown")
		return
	case err != nil:
		report.Outcome, finish.Failed, finish.Note = schedule.Failed, true, note(err.Error())
		log.Warn("job failed", "reason", finish.Note)
	case said.warning != "":
		finish.Note = note(said.warning)
		log.Warn("job executed with a warning", "warning", finish.Note)
	default:
		log.Debug("job executed", "duration", report.Duration)
	}
	if isCronRun {
		cluster.Post(d.node, &cron.Finish{Finish: *finish, Output: cmp.Or(said.output, note(said.warning))})
	} else {
		cluster.Post(d.node, finish)
	}
	d.observe(report)
}

func (d *Dispatcher) observe(report Report) {
	if d.cfg.Observe != nil {
		d.cfg.Observe(report)
	}
}

// drain waits until every run has ended and its outcome is in the log, so that
// the next leader repeats none.
func (d *Dispatcher) drain(ctx context.Context) {
	for len(d.runningKeys()) > 0 {
		select {
		case <-d.wake:
		case <-ctx.Done():
			return
		}
	}
	// Commands commit in order, so once this empty claim has, the outcomes posted before it have too.
	if _, err := cluster.Do(ctx, d.node, &schedule.Claim{}); err != nil {
		d.cfg.Logger.Warn("the next leader may repeat the last runs", "error", err)
	}
}

// prune removes finished jobs as their retention ends. It writes nothing while none has.
func (d *Dispatcher) prune(term *cluster.Term) {
	ticker := time.NewTicker(pruneInterval)
	defer ticker.Stop()
	for {
		select {
		case <-term.Context().Done():
			return
		case <-term.HandingOver():
			return
		case <-ticker.C:
		}
		for d.prunable() && !isHandingOver(term) {
			if pruned, _ := cluster.Do(term.Context(), d.node, &schedule.Prune{Keep: d.cfg.Retention}); pruned == 0 {
				break // the next tick tries again
			}
		}
	}
}

func (d *Dispatcher) prunable() (found bool) {
	now := d.node.Now().Wall
	d.node.Peek(func(m *fsm.Machine) { found = m.Schedule.Prunable(d.cfg.Retention, now) })
	return found
}
