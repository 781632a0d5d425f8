package runners

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/test/harness"
)

type fixture struct {
	*Dispatcher
	t *testing.T
}

func setup(t *testing.T, cfg Config) fixture {
	f := fixture{t: t}
	clustertest.Start(t, func(node *cluster.Node) { f.Dispatcher = New(node, cfg) })
	t.Cleanup(f.Close)
	return f
}

func (f fixture) do(command op.Op[schedule.State, op.None]) {
	f.t.Helper()
	if _, err := cluster.Do(f.t.Context(), f.node, command); err != nil {
		f.t.Fatal(err)
	}
}

func (f fixture) rule(pattern string, kind schedule.Kind, args ...string) {
	f.do(&schedule.SetRule{ID: pattern, Pattern: pattern, Runner: schedule.Runner{Kind: kind, Args: args}})
}

func (f fixture) waitForCounts(want schedule.Counts) {
	f.t.Helper()
	harness.Eventually(f.t, fmt.Sprintf("%+v", want), func() (err error) {
		f.node.Peek(func(m *fsm.Machine) {
			if got := m.Schedule.Counts(); got != want {
				err = fmt.Errorf("the counts are %+v", got)
			}
		})
		return err
	})
}

func (f fixture) job(id string) (job schedule.Job) {
	f.node.Peek(func(m *fsm.Machine) { job, _ = m.Schedule.Job(id) })
	return job
}

// gate is a webhook whose requests wait until the channel yields or the run is killed.
func gate(t *testing.T) (url string, release chan struct{}, calls *atomic.Int64) {
	release, calls = make(chan struct{}), new(atomic.Int64)
	return "http://" + webServer(t, func(_ http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		select {
		case <-release:
		case <-r.Context().Done():
		}
	}), release, calls
}

func TestRunsGoInParallelUpToTheLimit(t *testing.T) {
	f := setup(t, testConfig())
	url, release, calls := gate(t)
	f.rule("slow", schedule.HTTP, "GET", url)
	f.rule("quick", schedule.Direct, "true")
	for i := range 3 {
		f.do(&schedule.SetJob{ID: fmt.Sprint("slow", i)})
	}
	f.do(&schedule.SetJob{ID: "quick"})
	f.waitForCounts(schedule.Counts{Jobs: 4, Executed: 1, Triggered: 3, Running: 3, Rules: 2})
	for i := 3; i < 10; i++ {
		f.do(&schedule.SetJob{ID: fmt.Sprint("slow", i)})
	}
	f.waitForCounts(schedule.Counts{Jobs: 11, Executed: 1, Triggered: 10, Running: 4, Waiting: 6, Rules: 2})
	f.do(&schedule.RemoveJob{ID: "slow9"})
	close(release)
	f.waitForCounts(schedule.Counts{Jobs: 10, Executed: 10, Rules: 2})
	if calls.Load() != 9 {
		t.Errorf("%d runs for nine jobs and one that was removed while it waited", calls.Load())
	}
}

func TestDueJobsStartInTimeOrder(t *testing.T) {
	cfg := testConfig()
	cfg.Limit = 1
	f := setup(t, cfg)
	url, release, _ := gate(t)
	t.Chdir(t.TempDir())
	f.rule("first", schedule.HTTP, "GET", url)
	f.rule("", schedule.Shell, `printf %s "$TRIVET_JOB_ID" >>order`)
	for _, job := range []schedule.SetJob{{ID: "first"}, {ID: "a", At: 3}, {ID: "b", At: 1}, {ID: "c", At: 2}} {
		f.do(&job)
	}
	f.waitForCounts(schedule.Counts{Jobs: 4, Triggered: 4, Running: 1, Waiting: 3, Rules: 2})
	close(release)
	f.waitForCounts(schedule.Counts{Jobs: 4, Executed: 4, Rules: 2})
	if got := readFile(t, "order"); got != "bca" {
		t.Errorf("ran in the order %s", got)
	}
}

func TestFailuresAreNotedAndObserved(t *testing.T) {
	reports := make(chan Report, 3)
	cfg := testConfig()
	cfg.Policy.Kinds, cfg.Observe = []schedule.Kind{schedule.Shell}, func(r Report) { reports <- r }
	f := setup(t, cfg)
	f.rule("exits", schedule.Shell, "echo disk full; exit 3")
	f.rule("barred", schedule.Direct, "true")
	notes := map[string]string{
		"exits":  "exit status 3: disk full",
		"barred": "invalid runner type: direct is not enabled",
		"orphan": schedule.NoteNoRule,
	}
	for id := range notes {
		f.do(&schedule.SetJob{ID: id, At: op.WallOf(time.Now().Add(-time.Hour))})
	}
	f.waitForCounts(schedule.Counts{Jobs: 3, Failed: 3, Rules: 2})
	harness.WaitFor(t, "three reports", func() bool { return len(reports) == 3 })
	var seen []string
	for id, want := range notes {
		if got := f.job(id).Note; got != want {
			t.Errorf("%s: noted %q, want %q", id, got, want)
		}
		r := <-reports
		seen = append(seen, fmt.Sprint(r.Kind, "/", r.Outcome, "/", r.Ran, "/", r.Lateness.Truncate(time.Hour)))
	}
	slices.Sort(seen)
	if strings.Join(seen, " ") != "/failed/false/0s direct/failed/true/1h0m0s shell/failed/true/1h0m0s" {
		t.Errorf("observed %s", seen)
	}
}

func TestRetentionRemovesOnlyFinishedJobs(t *testing.T) {
	cfg := testConfig()
	cfg.Retention = time.Millisecond
	f := setup(t, cfg)
	f.do(&schedule.SetJob{ID: "failed"})
	f.do(&schedule.SetJob{ID: "planned", At: op.Never})
	f.waitForCounts(schedule.Counts{Jobs: 1, Planned: 1})
}

func TestCloseLeavesRunsForTheNextLeader(t *testing.T) {
	f := setup(t, testConfig())
	url, _, calls := gate(t)
	f.rule("", schedule.HTTP, "GET", url)
	f.do(&schedule.SetJob{ID: "a"})
	harness.WaitFor(t, "the run to begin", func() bool { return calls.Load() == 1 })
	f.Close()
	f.do(&schedule.RemoveRule{}) // follows any outcome that was posted
	if job := f.job("a"); job.Status != schedule.Triggered {
		t.Errorf("the job is %+v", job)
	}
}
