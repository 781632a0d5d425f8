package main

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"

	"trivet/cluster"
	"trivet/cmd/trivet/settings"
	"trivet/transport/metrics"
)

const (
	// transferTime is what a hand-over gets beyond the wait for scheduled runs.
	transferTime = 2 * time.Second
	// leaveTime bounds the farewell, which cannot commit once the majority has gone.
	leaveTime     = 2 * time.Second
	lastReplyTime = 500 * time.Millisecond
)

var errInterrupted = errors.New("stopped at once by a second signal")

// process is a running `trivet serve`: a node, its ports, and their order of starting and stopping.
type process struct {
	settings *serveSettings
	logger   *slog.Logger

	// Set by load.
	cluster cluster.Config
	tls     *tls.Config
	ports   []port

	// Set before any protocol is attached.
	open    map[string]openPort
	node    *cluster.Node
	metrics *metrics.Metrics

	tasks   []func(context.Context) error
	reloads []reload
}

type reload struct {
	what string
	do   func() error
}

// background runs task beside the node. Its context ends once the ports have
// drained, while commands can still commit. An error stops the process.
func (p *process) background(task func(ctx context.Context) error) {
	p.tasks = append(p.tasks, task)
}

// onReload runs do at each SIGHUP. If do fails it must leave the old state in force.
func (p *process) onReload(what string, do func() error) {
	p.reloads = append(p.reloads, reload{what, do})
}

func (p *process) load() (err error) {
	if err := p.settings.Addrs.tidyHosts(); err != nil {
		return err
	}
	if p.cluster, err = p.settings.Cluster.config(&p.settings.Addrs); err != nil {
		return err
	}
	if err := p.loadTLS(); err != nil {
		return err
	}
	for _, proto := range p.settings.Protocols.all() {
		ports, err := proto.load(&p.settings.Addrs)
		if err != nil {
			return err
		}
		p.ports = append(p.ports, ports...)
	}
	return p.checkPorts()
}

// run returns when the process should exit, and counts on that to release
// whatever a failure leaves open. Acknowledged writes are already on disk.
func (p *process) run(parentGone <-chan struct{}) error {
	stops, hangups := make(chan os.Signal, 2), make(chan os.Signal, 1)
	signal.Notify(stops, syscall.SIGTERM, syscall.SIGINT)
	signal.Notify(hangups, syscall.SIGHUP)
	// A log pipe whose reader has gone must not end a node in the middle of a hand-over.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	if err := p.start(); err != nil {
		return err
	}

	stopping, stop := context.WithCancel(context.Background())
	defer stop()
	ended := make(chan error, 1)
	go func() { ended <- p.serveUntil(stopping) }()
	for {
		select {
		case err := <-ended:
			return err
		case <-hangups:
			p.reload()
		case <-parentGone:
			parentGone = nil
			stop()
		case received := <-stops:
			if stopping.Err() != nil {
				return errInterrupted
			}
			p.logger.Info("stopping", "signal", received.String())
			stop()
		}
	}
}

// start binds the ports first, so that one in use leaves the data directory untouched.
func (p *process) start() (err error) {
	p.open = map[string]openPort{}
	summary := []any{"node", p.cluster.Name, "version", p.cluster.Version, "data_dir", p.cluster.DataDir}
	for _, wanted := range p.ports {
		if wanted.addr == settings.Off {
			continue
		}
		if p.open[wanted.name], err = p.bind(wanted); err != nil {
			return err
		}
		summary = append(summary, wanted.name, p.open[wanted.name].Addr().String())
	}
	limitMemory(p.cluster.MemoryBudget)
	p.background(paceCollector)
	p.cluster.Logger, p.cluster.HTTPAddr = p.logger, p.advertisedHTTP()
	p.metrics = metrics.New()
	p.cluster.ObserveCommit = p.metrics.Committed
	if p.node, err = cluster.Open(p.cluster); err != nil {
		return err
	}
	for _, proto := range p.settings.Protocols.all() {
		if err := proto.attach(p); err != nil {
			return err
		}
	}
	p.logger.Info("listening", summary...)
	return nil
}

func (p *process) serveUntil(stopping context.Context) error {
	running, stopNode := context.WithCancel(context.WithoutCancel(stopping))
	defer stopNode()
	nodeEnded := make(chan error, 1)
	go func() { nodeEnded <- p.node.Run(running) }()

	working, stopTasks := context.WithCancel(running)
	defer stopTasks()
	tasks, working := errgroup.WithContext(working)
	for _, task := range p.tasks {
		tasks.Go(func() error { return task(working) })
	}
	select {
	case err := <-nodeEnded:
		p.sendLastReplies(running)
		return err
	case <-working.Done():
	case <-stopping.Done():
	}

	noticed := time.After(p.settings.Stop.DrainDelay)
	within(running, p.cluster.HandOverTimeout+transferTime, p.node.Retire)
	<-noticed
	within(running, p.settings.Stop.DrainTimeout, p.drain)
	stopTasks()
	taskErr := tasks.Wait()
	within(running, leaveTime, p.node.Leave)
	stopNode()
	for _, err := range []error{taskErr, <-nodeEnded} {
		if err != nil && !errors.Is(err, context.Canceled) {
			return err
		}
	}
	p.logger.Info("stopped")
	return nil
}

func within(ctx context.Context, limit time.Duration, step func(context.Context)) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	step(ctx)
}

func (p *process) drain(ctx context.Context) {
	var ports sync.WaitGroup
	for _, open := range p.open {
		ports.Go(func() { open.Drain(ctx) })
	}
	ports.Wait()
}

// sendLastReplies is the drain of a node that has ended. It does not wait for
// handlers that may be stuck on whatever ended it.
func (p *process) sendLastReplies(ctx context.Context) {
	ctx, drained := context.WithTimeout(ctx, lastReplyTime)
	go func() {
		p.drain(ctx)
		drained()
	}()
	<-ctx.Done()
}

func (p *process) reload() {
	for _, r := range p.reloads {
		if err := r.do(); err != nil {
			p.logger.Error("cannot reload; the old one stays in force", "what", r.what, "error", err)
		} else {
			p.logger.Info("reloaded", "what", r.what)
		}
	}
}
