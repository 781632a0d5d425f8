package faktory

import (
	"context"
	"runtime/metrics"
	"time"

	"trivet/fsm/jobs"
)

// matchedVersion is the release of Faktory whose behaviour this package follows.
const matchedVersion = "1.10.0"

// infoReply has every key that the typed clients decode, always.
type infoReply struct {
	Now     time.Time   `json:"now"`
	UTCTime string      `json:"server_utc_time"`
	Faktory clusterInfo `json:"faktory"`
	Server  serverInfo  `json:"server"`
}

type clusterInfo struct {
	Queues map[string]int `json:"queues"`
	Sets   map[string]int `json:"sets"`
	Tasks  struct {
		Busy, Workers            reaperInfo
		Scheduled, Retries, Dead sweeperInfo
	} `json:"tasks"`
	Failures   uint64 `json:"total_failures"`
	Processed  uint64 `json:"total_processed"`
	Enqueued   int    `json:"total_enqueued"`
	QueueCount int    `json:"total_queues"`
}

type reaperInfo struct {
	Reaped uint64 `json:"reaped"`
	Size   int    `json:"size"`
}

type sweeperInfo struct {
	Cycles   uint64 `json:"cycles"`
	Enqueued uint64 `json:"enqueued"`
	Size     int    `json:"size"`
	// WallSeconds stays 0: there is no periodic scan to time.
	WallSeconds float64 `json:"wall_time_sec"`
}

type serverInfo struct {
	Description   string `json:"description"`
	Version       string `json:"faktory_version"`
	UptimeSeconds int64  `json:"uptime"`
	Connections   int64  `json:"connections"`
	Commands      uint64 `json:"command_count"`
	MemoryMiB     uint64 `json:"used_memory_mb"`
}

func (s *session) info(ctx context.Context) error {
	frozen, err := s.node.Frozen(ctx) // listing very many queues must not hold up the log
	if err != nil {
		return err
	}
	reply := infoReply{Faktory: describe(frozen.Jobs)}
	reply.Now = time.Now().UTC()
	reply.UTCTime = reply.Now.Format("15:04:05 MST")
	reply.Server = serverInfo{
		Description:   s.cfg.Description,
		Version:       matchedVersion,
		UptimeSeconds: int64(time.Since(s.started).Seconds()),
		Connections:   s.connections.Load(),
		Commands:      s.commands.Load(),
		MemoryMiB:     memoryBytes() >> 20,
	}
	return s.replyJSON(reply)
}

func describe(state *jobs.State) clusterInfo {
	counters := state.Counters()
	info := clusterInfo{Queues: map[string]int{}, Failures: counters.Failed, Processed: counters.Processed}
	for q := range state.Queues() {
		info.Queues[q.Name] = q.Size
		info.Enqueued += q.Size
		info.QueueCount++
	}
	sweeper := func(set jobs.Set) sweeperInfo {
		return sweeperInfo{Cycles: counters.Sweeps[set].Rounds, Enqueued: counters.Sweeps[set].Jobs, Size: state.Size(set)}
	}
	tasks := &info.Tasks
	tasks.Scheduled, tasks.Retries, tasks.Dead = sweeper(jobs.Scheduled), sweeper(jobs.Retries), sweeper(jobs.Dead)
	tasks.Busy = reaperInfo{Reaped: counters.Expired, Size: state.Working()}
	tasks.Workers = reaperInfo{Reaped: counters.ReapedWorkers, Size: state.WorkerCount()}
	info.Sets = map[string]int{
		"scheduled": tasks.Scheduled.Size, "retries": tasks.Retries.Size, "dead": tasks.Dead.Size, "working": tasks.Busy.Size,
	}
	return info
}

// memoryBytes returns what the process holds from the system, without stopping the world.
func memoryBytes() uint64 {
	samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	metrics.Read(samples)
	return samples[0].Value.Uint64() - samples[1].Value.Uint64()
}
