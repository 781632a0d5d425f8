package faktory_test

import (
	"fmt"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// BenchmarkMutateAMillion reports the longest that another client waits for a PUSH meanwhile.
func BenchmarkMutateAMillion(b *testing.B) {
	const batches, batchJobs = 200, 5000
	node := harness.Start(b, 1).Nodes[0]
	admin, other := wire.Faktory(b, node.Faktory()), wire.Faktory(b, node.Faktory())
	batch := make([]wire.Job, batchJobs)
	for i := range batches {
		for j := range batch {
			batch[j] = wire.Job{ID: fmt.Sprint(i, "-", j), Type: "T", Args: []any{"uid:17"}, At: "2099-01-01T00:00:00Z"}
		}
		_, err := admin.DoJSON("PUSHB", batch)
		must.Succeed(b, err)
	}

	var longest time.Duration
	for target := "scheduled"; b.Loop(); target = "dead" {
		done := make(chan error, 1)
		go func() {
			done <- admin.OK("MUTATE", map[string]any{"cmd": "kill", "target": target, "filter": map[string]string{"regexp": "*uid:17*"}})
		}()
		for len(done) == 0 {
			began := time.Now()
			must.Succeed(b, other.Push(wire.Job{ID: "other"}))
			longest = max(longest, time.Since(began))
		}
		must.Succeed(b, <-done)
	}
	expect(b, admin, "INFO", fmt.Sprintf(`"dead":%d,`, batches*batchJobs))
	b.ReportMetric(float64(longest.Milliseconds()), "longest-push-ms")
}
