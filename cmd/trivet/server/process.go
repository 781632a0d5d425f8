package server

import (
	"cmp"
	"context"
	"errors"
	"time"

	"trivet/cluster"
	"trivet/transport/listener"
	"trivet/transport/metrics"
	"trivet/transport/tunnel"
)

const (
	// transferTime is what a hand-over gets beyond the wait for scheduled runs.
	transferTime = 2 * time.Second
	// leaveTime bounds the entry that announces the stop, which cannot commit once the majority has gone.
	leaveTime     = 2 * time.Second
	lastReplyTime = 500 * time.Millisecond
)

// process is a running `trivet serve`: a node, its ports, and their order of starting and stopping.
type process struct {
	*clientPorts
	settings *serveSettings

	// Set by load.
	cluster cluster.Config

	// Set before any service is attached.
	node    *cluster.Node
	metrics *metrics.Metrics
	proxies *tunnel.Server
	offered map[string]tunnel.Port // to proxies, by name

	// A service may add to these: what to do once the node is stopping, and what to wait for before its ports close.
	atRetire    []func()
	beforeDrain []func(context.Context)
}

// load checks the settings and reads the files that they name.
func (p *process) load() error {
	s := p.settings
	if err := cmp.Or(s.Addrs.tidy(), s.Peers.tidy()); err != nil {
		return err
	}
	if err := s.Storage.configure(&p.cluster); err != nil {
		return err
	}
	if err := s.Cluster.configure(&p.cluster, s.Addrs.Bind, &s.Peers); err != nil {
		return err
	}
	if err := p.cluster.Check(); err != nil {
		return err
	}
	if err := p.loadTLS(); err != nil {
		return err
	}
	for _, service := range s.Services.all() {
		ports, err := service.load(&s.Addrs)
		if err != nil {
			return err
		}
		p.ports = append(p.ports, ports...)
	}
	return cmp.Or(p.checkPorts(s.Peers.ports()...), s.Peers.check(&s.Addrs, p.cluster.Secrets != nil))
}

// start binds the ports first, so that one in use leaves the data directory untouched.
func (p *process) start() error {
	p.budget = listener.NewBudget(int64(p.cluster.MemoryBudget), p.cluster.DataDir)
	bound, err := p.bindPorts()
	if err != nil {
		return err
	}
	limitMemory(p.cluster.MemoryBudget, availableMemory()) // before the node loads its state
	p.background(paceCollector)
	p.cluster.Logger, p.cluster.HTTPAddr = p.logger, p.advertisedHTTP()
	p.metrics = metrics.New()
	p.cluster.ObserveCommit = p.metrics.Committed
	p.node, err = cluster.Open(p.cluster)
	if err != nil {
		return err
	}
	p.offerPorts()
	p.settings.Cluster.attach(p)
	for _, service := range p.settings.Services.all() {
		if err := service.attach(p); err != nil {
			return err
		}
	}
	summary := []any{"node", p.cluster.Name, "version", p.cluster.Version, "data_dir", p.cluster.DataDir}
	p.logger.Info("listening", append(summary, bound...)...)
	return nil
}

// serveUntil runs the node, and then stops it in order: hand over, drain the ports, end the tasks, leave.
func (p *process) serveUntil(stopping context.Context) error {
	running, stopNode := context.WithCancel(context.WithoutCancel(stopping))
	defer stopNode()
	nodeEnded := make(chan error, 1)
	go func() { nodeEnded <- p.node.Run(running) }()

	taskFailed, stopTasks := p.startTasks(running)
	select {
	case err := <-nodeEnded:
		p.sendLastReplies(running)
		return err
	case <-taskFailed:
	case <-stopping.Done():
	}

	for _, do := range p.atRetire {
		do()
	}
	drainDelay := time.After(p.settings.Stop.DrainDelay)
	within(running, p.cluster.HandOverTimeout+transferTime, p.node.Retire)
	<-drainDelay
	for _, await := range p.beforeDrain {
		within(running, p.settings.Stop.DrainTimeout, await)
	}
	p.proxies.Close()
	within(running, p.settings.Stop.DrainTimeout, p.drain)
	p.proxies.Wait()
	taskErr := stopTasks()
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

// sendLastReplies drains the ports of a node that has failed. It does not wait
// for handlers, which may be stuck on the same fault.
func (p *process) sendLastReplies(ctx context.Context) {
	ctx, drained := context.WithTimeout(ctx, lastReplyTime)
	go func() {
		p.drain(ctx)
		drained()
	}()
	<-ctx.Done()
}
