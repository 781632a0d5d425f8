// Package metrics reports a node to Prometheus.
//
// What happens is counted through plain functions that the other packages call,
// so they know no Prometheus type. What is stored is read from the local replica
// at each scrape, which needs no quorum. No label takes a client's text, except
// queue and jobtype, whose values are capped.
package metrics

import (
	"cmp"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"trivet/cluster"
)

const maxScrapesAtOnce = 4

var (
	requestBuckets = []float64{.0005, .001, .0025, .005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5}
	runBuckets     = []float64{.005, .025, .1, .25, 1, 2.5, 10, 30, 60, 300, 1800}
)

// Metrics holds one process's metrics.
type Metrics struct {
	registry *prometheus.Registry

	commandTime   *prometheus.HistogramVec
	commandErrors *prometheus.CounterVec
	commitTime    prometheus.Histogram
	runs          *prometheus.CounterVec
	runLateness   prometheus.Histogram
	runTime       *prometheus.HistogramVec
}

// New returns metrics that have seen nothing.
func New() *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add := promauto.With(registry)
	return &Metrics{
		registry: registry,
		commandTime: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "trivet_command_duration_seconds", Buckets: requestBuckets,
			Help: "Time from a client's command to its reply, with any wait that it asked for.",
		}, []string{"protocol", "command"}),
		commandErrors: add.NewCounterVec(prometheus.CounterOpts{
			Name: "trivet_command_errors_total", Help: "Commands that were refused or failed.",
		}, []string{"protocol", "command"}),
		commitTime: add.NewHistogram(prometheus.HistogramOpts{
			Name: "trivet_raft_commit_duration_seconds", Buckets: requestBuckets,
			Help: "Time from sending a batch of commands to applying it on this node.",
		}),
		runs: add.NewCounterVec(prometheus.CounterOpts{
			Name: "trivet_runs_total", Help: "Schedules that this node ended as leader.",
		}, []string{"runner", "outcome"}),
		runLateness: add.NewHistogram(prometheus.HistogramOpts{
			Name: "trivet_run_lateness_seconds", Buckets: runBuckets, Help: "Time from a schedule's time to the start of its run.",
		}),
		runTime: add.NewHistogramVec(prometheus.HistogramOpts{
			Name: "trivet_run_duration_seconds", Buckets: runBuckets, Help: "Time that runs took.",
		}, []string{"runner"}),
	}
}

// Handler adds the node's state to the metrics, and serves them. Call it once.
func (m *Metrics) Handler(node *cluster.Node) http.Handler {
	m.registry.MustRegister(stateCollector{node, new(atomic.Bool)})
	return promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapesAtOnce})
}

// Commands returns the observer of one protocol. It allocates only on first
// meeting a command, whose name must come from the protocol's own table.
func (m *Metrics) Commands(protocol string) func(command string, took time.Duration, failed bool) {
	type series struct {
		time   prometheus.Observer
		errors prometheus.Counter
	}
	var mu sync.RWMutex
	known := map[string]series{}
	return func(command string, took time.Duration, failed bool) {
		mu.RLock()
		s, found := known[command]
		mu.RUnlock()
		if !found {
			label := cmp.Or(command, "unknown")
			s = series{m.commandTime.WithLabelValues(protocol, label), m.commandErrors.WithLabelValues(protocol, label)}
			mu.Lock()
			known[command] = s
			mu.Unlock()
		}
		s.time.Observe(took.Seconds())
		if failed {
			s.errors.Inc()
		}
	}
}

// Committed records how long a batch took.
func (m *Metrics) Committed(took time.Duration) { m.commitTime.Observe(took.Seconds()) }

// ExpectRuns starts a runner's counts at 0, so that an alert sees the first failure as an increase.
func (m *Metrics) ExpectRuns(runner string, outcomes ...string) {
	for _, outcome := range outcomes {
		m.runCounter(runner, outcome)
	}
}

// Ended counts the end of a schedule. runner is empty if no rule matched.
func (m *Metrics) Ended(runner, outcome string) { m.runCounter(runner, outcome).Inc() }

func (m *Metrics) runCounter(runner, outcome string) prometheus.Counter {
	return m.runs.WithLabelValues(cmp.Or(runner, "none"), outcome)
}

// Ran records the times of a run.
func (m *Metrics) Ran(runner string, lateness, took time.Duration) {
	m.runLateness.Observe(lateness.Seconds())
	m.runTime.WithLabelValues(runner).Observe(took.Seconds())
}
