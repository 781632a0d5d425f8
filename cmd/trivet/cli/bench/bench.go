// Package bench is a closed-loop load generator for any server of the Faktory,
// dflockd or ztick protocol.
//
// Each connection repeats one round of requests, and sends a request only when
// it has checked the reply to the last. The first wrong reply ends the run. A
// run touches only the queue or keys that bear its name.
//
// It may share its cores with the server, so a request costs one write and one
// read, and allocates nothing.
package bench

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"net"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// parallelDials keeps a burst of handshakes within the time that servers allow each.
const parallelDials = 8

var (
	// ErrConfig means that nothing was sent, because the Config makes no sense.
	ErrConfig = errors.New("bad settings")
	// ErrUnreachable means that an address took no connection.
	ErrUnreachable = errors.New("cannot connect")
	// ErrWrongReply means that the server refused a request or broke its protocol's promises.
	ErrWrongReply = errors.New("wrong reply")

	validName = regexp.MustCompile(`^[A-Za-z0-9._-]{0,64}$`)
)

// Config describes a run.
type Config struct {
	Workload    Workload
	Addrs       []string // host or host:port; connections go to each in turn
	Connections int
	Duration    time.Duration // 0 for no limit
	Count       int64         // of rounds; 0 for no limit
	Keys        int64         // that KV and Schedules cycle over; at least one a connection
	Name        string        // of the queue and the prefix of keys, after "bench-"; "" for a new one
	Keep        bool          // leave behind what the run stored

	Secret  string // password or token
	TLS     *tls.Config
	Timeout time.Duration // for each reply

	// Progress, if set, is called about once a second.
	Progress func(rounds int64, elapsed time.Duration)
}

func (cfg *Config) check() error {
	_, known := workloads[cfg.Workload]
	switch {
	case !known:
		return fmt.Errorf("there is no workload %q", cfg.Workload)
	case len(cfg.Addrs) == 0:
		return errors.New("no address was given")
	case cfg.Connections < 1 || cfg.Connections > math.MaxUint16:
		return fmt.Errorf("connections must be from 1 to %d", math.MaxUint16)
	case cfg.Duration < 0 || cfg.Count < 0 || cfg.Keys < 0:
		return errors.New("duration, count and keys cannot be negative")
	case cfg.Duration == 0 && cfg.Count == 0:
		return errors.New("a run needs a duration or a count")
	case cfg.Timeout <= 0:
		return errors.New("the timeout must be above zero")
	case !validName.MatchString(cfg.Name):
		return errors.New("a name is at most 64 of the characters A-Z a-z 0-9 . _ -")
	case strings.ContainsAny(cfg.Secret, "\r\n"):
		return errors.New("a secret cannot hold a line break")
	default:
		return nil
	}
}

// run is what the connections share.
type run struct {
	Config
	workload
	nonce    uint32 // tells this run's jobs and values from an earlier one's
	named    bool   // by the caller, so an earlier run's data may be there
	began    time.Time
	stopping atomic.Bool
	ledger   ledger
	fence    atomic.Uint64 // the latest of the contended lock
}

// worker drives one connection.
type worker struct {
	link      *link
	client    client
	rounds    atomic.Int64
	latencies histogram
	err       error
}

// Run applies the load until its duration or count is reached or ctx ends, and then cleans up.
func Run(ctx context.Context, cfg Config) (Report, error) {
	if err := cfg.check(); err != nil {
		return Report{}, fmt.Errorf("%w: %w", ErrConfig, err)
	}
	r := &run{Config: cfg, workload: workloads[cfg.Workload], nonce: rand.Uint32(), named: cfg.Name != ""}
	if !r.named {
		r.Name = fmt.Sprintf("%08x", r.nonce)
	}
	r.Name = "bench-" + r.Name // so that no name can reach a queue in real use
	r.Keys = max(r.Keys, int64(r.Connections))

	workers := make([]worker, r.Connections)
	defer func() {
		for i := range workers {
			workers[i].link.close()
		}
	}()
	if err := r.connect(ctx, workers); err != nil {
		return Report{}, err
	}
	elapsed, err := r.load(ctx, workers)
	report := r.report(workers, elapsed)
	if err == nil {
		workers[0].link.allow(time.Now())
		err = workers[0].link.blame(workers[0].client.audit(report.Rounds))
	}
	if r.Keep {
		return report, err
	}
	switch left := r.cleanUp(workers); {
	case left == nil:
		return report, err
	case err == nil:
		return report, fmt.Errorf("cannot remove the data named %s: %w", r.Name, left)
	default:
		return report, fmt.Errorf("%w; data named %s may remain", err, r.Name)
	}
}

func (r *run) connect(ctx context.Context, workers []worker) error {
	dials, ctx := errgroup.WithContext(ctx)
	dials.SetLimit(parallelDials)
	for i := range workers {
		addr := strings.TrimSpace(r.Addrs[i%len(r.Addrs)])
		if _, _, err := net.SplitHostPort(addr); err != nil {
			addr = net.JoinHostPort(strings.Trim(addr, "[]"), r.port)
		}
		w := &workers[i]
		w.link = &link{addr: addr, tls: r.TLS, timeout: r.Timeout}
		w.client = r.newClient(r, w.link, int64(i))
		dials.Go(func() error { return r.open(ctx, w.link) })
	}
	return dials.Wait()
}

func (r *run) open(ctx context.Context, l *link) error {
	if err := l.dial(ctx); err != nil {
		return fmt.Errorf("%w to %s: %w", ErrUnreachable, l.addr, err)
	}
	return l.blame(r.login(l, r.Secret))
}

func (r *run) load(ctx context.Context, workers []worker) (time.Duration, error) {
	defer context.AfterFunc(ctx, func() { r.stopping.Store(true) })()
	var first error
	var running sync.WaitGroup
	var failed sync.Once
	r.began = time.Now()
	for i := range workers {
		running.Go(func() {
			w := &workers[i]
			w.err = r.drive(w, r.share(r.Count, int64(i)))
			if w.err != nil {
				failed.Do(func() { first = w.link.blame(w.err) })
				r.stopping.Store(true)
			}
		})
	}
	done := make(chan time.Duration)
	go func() {
		running.Wait()
		done <- time.Since(r.began)
	}()
	ticker := time.NewTicker(time.Second)
	defer ticker.Stop()
	for {
		select {
		case elapsed := <-done:
			return elapsed, first
		case <-ticker.C:
			if r.Progress != nil {
				r.Progress(totalRounds(workers), time.Since(r.began))
			}
		}
	}
}

// share returns how many of total things fall to one connection.
func (r *run) share(total, id int64) int64 {
	if n := int64(r.Connections); id < total%n {
		return total/n + 1
	}
	return total / int64(r.Connections)
}

func (r *run) drive(w *worker, limit int64) error {
	now := time.Since(r.began)
	for n := int64(0); (r.Count == 0 || n < limit) && (r.Duration == 0 || now < r.Duration) && !r.stopping.Load(); n++ {
		w.link.allow(r.began.Add(now))
		if err := w.client.round(n); err != nil {
			return err
		}
		start := now
		now = time.Since(r.began)
		w.latencies.add(now - start)
		w.rounds.Store(n + 1)
	}
	return nil
}

// cleanUp runs after failures too, and then replaces the connections that are out of step.
func (r *run) cleanUp(workers []worker) error {
	var group errgroup.Group
	for i := range workers {
		group.Go(func() error {
			w := &workers[i]
			if w.err != nil {
				w.link.close()
				if err := r.open(context.Background(), w.link); err != nil {
					return err
				}
			}
			w.link.allow(time.Now())
			return w.link.blame(w.client.cleanUp())
		})
	}
	return group.Wait()
}

func totalRounds(workers []worker) (total int64) {
	for i := range workers {
		total += workers[i].rounds.Load()
	}
	return total
}
