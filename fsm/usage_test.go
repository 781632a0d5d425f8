package fsm_test

import (
	"runtime"
	"slices"
	"testing"
	"time"

	"trivet/fsm/fsmtest"
	"trivet/fsm/locks"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/fsm/signals"
	"trivet/fsm/values"
)

// BenchmarkUsage holds each estimate against the heap that its things really take.
func BenchmarkUsage(b *testing.B) {
	const count = 20_000
	for kind, command := range map[string]func(name string) op.Command{
		"keys":          func(name string) op.Command { return &values.Set{Key: name, Text: name} },
		"counters":      func(name string) op.Command { return &values.Count{Key: name} },
		"lists":         func(name string) op.Command { return &values.Push{Item: values.Item{Key: "k", Text: name}} },
		"subscriptions": func(name string) op.Command { return &signals.Subscribe{Topic: signals.Topic{Pattern: name}} },
		"schedules":     func(name string) op.Command { return &schedule.SetJob{ID: name, At: op.Never} },
		"locks": func(name string) op.Command {
			return &locks.AcquireAs{Acquire: locks.Acquire{Key: name, Limit: 1, Lease: time.Hour}, Owner: locks.Owner{Address: "192.0.2.1:40000", Node: "n1"}}
		},
	} {
		b.Run(kind, func(b *testing.B) {
			r := fsmtest.New(b)
			r.SkipTwin = true
			before := liveHeap()
			repeat(r, count, func(_ int, name string) (int, op.Command) { return 1, command(name) })
			taken := liveHeap() - before
			for _, usage := range slices.Concat(r.Values.Usage(), r.Signals.Usage(), r.Schedule.Usage(), r.Locks.Usage()) {
				if usage.Kind == kind {
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(taken/count, "B/item")
					b.ReportMetric(float64(usage.Bytes)/taken, "estimate/heap")
				}
			}
		})
	}
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
