package operations_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestCountersDoNotDipWhileANodeReplaysItsLog(t *testing.T) {
	t.Parallel()
	const processed = "\ntrivet_jobs_processed_total "
	c := harness.Start(t, 3, longCommitWait)
	n := c.Nodes[0]
	client := wire.Faktory(t, n.Faktory())
	for i := range 3 {
		must.Succeed(t, client.Push(wire.Job{ID: strconv.Itoa(i)}))
		job, _, err := client.Fetch()
		must.Succeed(t, errors.Join(err, client.Ack(job.ID)))
	}
	c.Kill()

	n.Start() // alone, so it cannot learn what is committed
	var scrape string
	harness.Eventually(t, "a scrape", func() (err error) {
		scrape, err = n.Get("/metrics")
		return err
	})
	if strings.Contains(scrape, processed) {
		t.Error("a node that has applied nothing reports a count of jobs")
	}
	c.Start()
	harness.WaitFor(t, "the count", func() bool {
		scrape, _ = n.Get("/metrics")
		return strings.Contains(scrape, processed)
	})
	if !strings.Contains(scrape, processed+"3\n") {
		t.Error("the first count after the restart is not 3")
	}
}
