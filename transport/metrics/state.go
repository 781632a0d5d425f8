package metrics

import (
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/jobs"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

const (
	// maxQueues is how many queues, in order of name, get a label value of their own.
	maxQueues = 200
	// otherQueues stands for the rest. No queue can have this name.
	otherQueues = "(other)"
)

// stateCollector reads the node at each scrape.
type stateCollector struct {
	node *cluster.Node
	// caughtUp is set once the node has been ready. Until then it may be replaying its log, and counters would dip.
	caughtUp *atomic.Bool
}

// Describe implements [prometheus.Collector]. Which series exist depends on the node's role.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector].
func (c stateCollector) Collect(to chan<- prometheus.Metric) {
	out, status := scrape(to), c.node.Status()
	out.raft(status)
	out.capacity(status.Capacity)
	if c.node.Installing() {
		return // it has no state to report, and the scrape would wait for one
	}
	if status.Ready {
		c.caughtUp.Store(true)
	}
	caughtUp := c.caughtUp.Load() // before the state is read, which is then no older
	var state *fsm.Machine
	c.node.Peek(func(m *fsm.Machine) { state = m.Clone() })
	now := c.node.Now().Wall
	if caughtUp {
		out.jobTotals(state.Jobs)
		out.jobTypes(state.Jobs)
	}
	out.jobs(state.Jobs)
	out.queues(state.Jobs, now)
	out.shared(state)
	out.schedules(state.Schedule, now)
	out.cron(state.Cron)
}

type scrape chan<- prometheus.Metric

// family returns the function that reports each series of a metric. A name that ends in _total is a counter's.
func (out scrape) family(name, help string, labels ...string) func(value float64, labelValues ...string) {
	desc, kind := prometheus.NewDesc("trivet_"+name, help, labels, nil), prometheus.GaugeValue
	if strings.HasSuffix(name, "_total") {
		kind = prometheus.CounterValue
	}
	return func(value float64, labelValues ...string) {
		for i, text := range labelValues {
			labelValues[i] = strings.ToValidUTF8(text, "\uFFFD")
		}
		out <- prometheus.MustNewConstMetric(desc, kind, value, labelValues...)
	}
}

func one(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}

func (out scrape) raft(status cluster.Status) {
	out.family("node_info", "Always 1.", "node_id", "cluster_id", "version")(1, status.Name, status.Cluster, status.Version)
	out.family("ready", "1 if the node knows a leader and has caught up.")(one(status.Ready))
	out.family("feature_level", "The cluster's feature level.")(float64(status.Level))
	role := out.family("raft_role", "1 for the role that the node has.", "role")
	for _, name := range []string{"leader", "follower", "candidate"} {
		role(one(status.Role == name), name)
	}
	out.family("raft_has_leader", "1 if the node knows a leader.")(one(status.Leader != ""))
	out.family("raft_term", "The current term, which each election raises.")(float64(status.Term))
	out.family("raft_commit_index", "The last entry known here to be committed.")(float64(status.CommitIndex))
	out.family("raft_applied_index", "The last entry applied here.")(float64(status.AppliedIndex))

	var voters, reachable float64
	lags := map[string]uint64{} // by name, which a node shares with one that it is replacing
	for _, member := range status.Members {
		voters, reachable = voters+one(member.Voter), reachable+one(member.Voter && member.Reachable)
		if status.Role == "leader" {
			lags[member.Name] = max(lags[member.Name], member.Lag)
		}
	}
	out.family("raft_voters", "Members that vote.")(voters)
	out.family("raft_reachable_voters", "Voters that this node finds alive, itself included.")(reachable)
	lag := out.family("raft_member_lag_entries", "Entries that a member has yet to apply. Only the leader reports it.", "member")
	for name, entries := range lags {
		lag(float64(entries), name)
	}
}

func (out scrape) capacity(room cluster.Capacity) {
	out.family("memory_budget_bytes", "The live heap past which commands that add data are refused, or 0.")(float64(room.MemoryBudget))
	out.family("over_memory_budget", "1 while commands that add data are refused for want of memory.")(one(room.OverBudget))
	out.family("short_of_disk", "1 while commands that add data are refused for want of disk space.")(one(room.ShortOfDisk))
	if room.DiskBytes > 0 {
		out.family("disk_size_bytes", "The size of the data directory's file system.")(float64(room.DiskBytes))
		out.family("disk_free_bytes", "Free space on the data directory's file system.")(float64(room.DiskFreeBytes))
		out.family("disk_headroom_bytes", "How much more data fits before commands that add data are refused.")(float64(room.DiskHeadroomBytes))
	}
}

func (out scrape) jobTotals(state *jobs.State) {
	totals := state.Counters()
	out.family("jobs_processed_total", "Jobs that ended in the cluster, failures included.")(float64(totals.Processed))
	out.family("jobs_failed_total", "Jobs that failed in the cluster.")(float64(totals.Failed))
	out.family("jobs_expired_total", "Reservations that ran out.")(float64(totals.Expired))
}

func (out scrape) jobs(state *jobs.State) {
	out.family("workers", "Registered workers.")(float64(state.WorkerCount()))
	count := out.family("jobs", "Jobs that are not waiting in a queue.", "state")
	count(float64(state.Working()), "busy")
	count(float64(state.Size(jobs.Scheduled)), "scheduled")
	count(float64(state.Size(jobs.Retries)), "retries")
	count(float64(state.Size(jobs.Dead)), "dead")
}

func (out scrape) queues(state *jobs.State, now op.Wall) {
	out.family("queues", "Known queues.")(float64(state.QueueCount()))
	depth := out.family("queue_depth", "Jobs waiting in a queue.", "queue")
	age := out.family("queue_age_seconds", "How long a queue's oldest job has waited.", "queue")
	paused := out.family("queue_paused", "1 while a queue is paused.", "queue")
	var seen, restDepth int
	var restAge time.Duration
	for queue := range state.Queues() {
		seen++
		if seen <= maxQueues {
			depth(float64(queue.Size), queue.Name)
			age(queue.Latency(now).Seconds(), queue.Name)
			paused(one(queue.Paused), queue.Name)
			continue
		}
		restDepth += queue.Size
		if !queue.Paused {
			restAge = max(restAge, queue.Latency(now))
		}
	}
	if seen > maxQueues {
		depth(float64(restDepth), otherQueues)
		age(restAge.Seconds(), otherQueues)
	}
}

func (out scrape) shared(state *fsm.Machine) {
	locks, values := state.Locks.Counts(), state.Values.Counts()
	out.family("locks", "Lock keys that have a holder.")(float64(locks.Keys - locks.IdleKeys))
	out.family("lock_holders", "Grants of all locks.")(float64(locks.Holders))
	out.family("lock_waiters", "Requests that wait for a lock.")(float64(locks.Waiters))
	count := out.family("values", "Stored keys, counters, lists and barriers.", "kind")
	count(float64(values.Values), "key")
	count(float64(values.Counters), "counter")
	count(float64(values.Lists), "list")
	count(float64(values.Barriers), "barrier")
}

func (out scrape) schedules(state *schedule.State, now op.Wall) {
	counts := state.Counts()
	out.family("rules", "Stored rules.")(float64(counts.Rules))
	count := out.family("schedules", "Stored schedules.", "status")
	count(float64(counts.Planned), schedule.Planned.String())
	count(float64(counts.Triggered), schedule.Triggered.String())
	count(float64(counts.Executed), schedule.Executed.String())
	count(float64(counts.Failed), schedule.Failed.String())
	out.family("runs_waiting", "Triggered schedules that wait for a free slot.")(float64(counts.Waiting))
	var overdue time.Duration
	for next := range state.Upcoming() {
		overdue = max(now.Time().Sub(next.At.Time()), 0)
		break
	}
	out.family("schedule_overdue_seconds", "How long the earliest planned schedule has been due.")(overdue.Seconds())
}
