package install

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func read(t *testing.T, path ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(path...))
	must.Succeed(t, err)
	return string(content)
}

// find returns the first group of each match, of which there must be some.
func find(t *testing.T, pattern, text string) (groups []string) {
	t.Helper()
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	if len(groups) == 0 {
		t.Fatalf("nothing matches %s in:\n%s", pattern, text)
	}
	return groups
}

// useAllServices has a job worked, a lock held and a scheduled command run.
func useAllServices(t *testing.T, node *harness.Node, options ...wire.Option) {
	t.Helper()
	worker := wire.Faktory(t, node.Faktory(), append(options, wire.Worker("worker-1"))...)
	must.Succeed(t, worker.Push(wire.Job{ID: "installed-1", Type: "Greet"}))
	job, found, err := worker.Fetch("default")
	if !found || job.ID != "installed-1" {
		t.Fatalf("fetched %+v (%v)", job, err)
	}
	must.Succeed(t, worker.Ack(job.ID))

	locks := wire.Dflockd(t, node.Dflockd(), options...)
	grant, err := locks.Lock("installed", 5, 30)
	must.Succeed(t, err)
	must.Succeed(t, locks.Release("installed", grant.Token))

	scheduler, mark := wire.Ztick(t, node.Ztick(), options...), filepath.Join(t.TempDir(), "ran")
	must.Succeed(t, scheduler.SetRule("rule", "installed.", "shell", "touch "+mark))
	must.Succeed(t, scheduler.Set("installed.job", time.Now()))
	harness.Eventually(t, "the scheduled command", func() error {
		_, err := os.Stat(mark)
		return err
	})
}
