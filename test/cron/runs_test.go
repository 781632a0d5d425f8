package cron

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/fsm/cron"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

// awaitRun waits until one of an entry's runs is as wanted, and returns it.
func awaitRun(t *testing.T, node *harness.Node, name string, outcome cron.Outcome) (run apijson.CronRun) {
	t.Helper()
	harness.WaitFor(t, "a run of "+name+" that is "+string(outcome), func() bool {
		var page apijson.Page[apijson.CronRun]
		_ = node.GetJSON("/v1/cron/"+name+"/runs", &page) // there is no answer during an election
		at := slices.IndexFunc(page.Items, func(run apijson.CronRun) bool { return run.Outcome == outcome })
		if at >= 0 {
			run = page.Items[at]
		}
		return at >= 0
	})
	return run
}

func TestRunsSayWhatHappened(t *testing.T) {
	t.Parallel()
	node := start(t, 1).Nodes[0]
	marker := filepath.Join(t.TempDir(), "tried")
	mustRun(t, node, "rules", "set", "flaky", "f.", "shell", "test -e "+marker+" || { touch "+marker+"; exit 3; }; echo first; echo all well")
	mustRun(t, node, "rules", "set", "slow", "s.", "shell", "echo begun; sleep 60")
	check(t, node, []step{
		{words("cron set flaky @yearly --rule flaky --retries 1 --backoff 10ms"), 0, "flaky"},
		{words("cron set slow @yearly --rule slow --timeout-after 1s --overlap SKIP"), 0, "slow"},
		{words("cron set job @yearly --job J --overlap skip"), 0, "job"},
		{words("cron set job @yearly --job J --retries 1"), 2, "only for a rule"},
		{words("rules list slow"), 0, "-01-01T00:00:00Z"},
		{words("cron pause slow"), 0, "Paused slow."},
		{words("cron"), 0, "paused"},
		{words("cron run flaky"), 0, "Started f.flaky-"},
		{words("cron run slow"), 0, "Started s.slow-"},
		{words("cron run job"), 0, "Started job-"},
		{words("cron run job"), 1, "the run before has not ended"},
		{words("cron run absent"), 1, "no such cron entry"},
		{words("cron resume slow"), 0, "Resumed slow."},
	})
	worker := wire.Faktory(t, node.Faktory())
	job, _, err := worker.Fetch("default")
	must.Succeed(t, err)
	must.Succeed(t, worker.Ack(job.ID))

	if run := awaitRun(t, node, "flaky", cron.Succeeded); run.Attempts != 2 || run.Output != "first\nall well" {
		t.Errorf("the flaky one: %+v", run)
	}
	if run := awaitRun(t, node, "slow", cron.Failed); !strings.HasPrefix(run.Error, "timed out after 1s") || run.DurationMS < 1000 {
		t.Errorf("the slow one: %+v", run)
	}
	check(t, node, []step{
		{words("cron runs job"), 0, "succeeded (by hand) 1"},
		{words("cron runs flaky"), 0, "all well"},
		{words("cron"), 0, "failed, 1 in a row"},
	})
	metrics, err := node.Get("/metrics")
	must.Succeed(t, err)
	for series, want := range map[string]bool{
		`trivet_cron_failed_in_a_row{entry="slow"} 1`:                        true,
		`trivet_cron_last_success_timestamp_seconds{entry="slow"} 0`:         true,
		`trivet_cron_last_success_timestamp_seconds{entry="flaky"} 0` + "\n": false,
	} {
		if strings.Contains(metrics, series) != want {
			t.Errorf("having %s is not %v", series, want)
		}
	}
}

func TestOverlapPauseAndRetriesHoldThroughLeaderKills(t *testing.T) {
	t.Parallel()
	c := start(t, 3)
	node, log := c.Nodes[0], filepath.Join(t.TempDir(), "log")
	mustRun(t, node, "rules", "set", "r", "r.", "shell", "echo tried >>"+log+"; false")
	mustRun(t, node, "cron", "set", "retried", "@yearly", "--rule=r", "--retries=1", "--backoff=4s")
	for _, overlap := range []string{"skip", "queue"} {
		mustRun(t, node, "cron", "set", overlap, "@every 1s", "--job=J", "--queue="+overlap, "--overlap="+overlap)
	}
	mustRun(t, node, "cron", "set", "paused", "@yearly", "--job=J", "--queue=skip")
	mustRun(t, node, "cron", "pause", "paused")
	mustRun(t, node, "cron", "set", "paused", "@every 1s", "--job=J", "--queue=skip")
	mustRun(t, node, "cron", "run", "retried")
	harness.WaitFor(t, "the first attempt to fail", func() bool { return awaitRun(t, node, "retried", cron.Running).Retrying })

	killLeader(c)
	run := awaitRun(t, node, "retried", cron.Failed)
	killLeader(c)
	awaitRun(t, node, "skip", cron.Skipped)
	if tries, _ := os.ReadFile(log); run.Attempts != 2 || string(tries) != "tried\ntried\n" {
		t.Errorf("%+v wrote %q", run, tries)
	}
	for _, queue := range []string{"skip", "queue"} {
		if jobs := waiting(t, node, queue); len(jobs) != 1 {
			t.Errorf("%s has %d jobs", queue, len(jobs))
		}
	}
	first := occurrences(t, node, "queue")[0]
	worker := wire.Faktory(t, node.Faktory())
	for i := range 3 {
		harness.WaitFor(t, "the next in turn", func() bool { return len(waiting(t, node, "queue")) > 0 })
		job, _, err := worker.Fetch("queue")
		must.Succeed(t, err)
		must.Succeed(t, worker.Ack(job.ID))
		if want := "queue" + first.Add(time.Duration(i)*time.Second).Format("-20060102T150405Z"); job.ID != want {
			t.Errorf("got %s, want %s", job.ID, want)
		}
	}
}

func TestApplySetsPoliciesWithTheRest(t *testing.T) {
	t.Parallel()
	node := start(t, 1).Nodes[0]
	const text = `[queues.mail]
rate = "100/s"
group_by = "custom.tenant"
priorities = true
backoff = { base = "2s", factor = 3, jitter = 0.2 }
[queues.mail.on_error]
RateLimited = "snooze 30s"
`
	file := harness.WriteFile(t, "queues.toml", text)
	check(t, node, []step{
		{words("apply", harness.WriteFile(t, "bad.toml", strings.Replace(text, "100/s", "fast", 1))), 2, `bad.toml:2: rate: "fast" is no rate`},
		{words("apply", file, file), 2, "also has a policy"},
		{words("apply --dry-run", file), 0, "policy mail created"},
		{words("apply", file), 0, "policy mail created"},
		{words("apply", file), 0, "policy mail unchanged"},
	})
	policy, err := node.Get("/v1/queues/mail/policy")
	must.Succeed(t, err)
	if !strings.Contains(policy, `"factor":3`) || !strings.Contains(policy, `"RateLimited":"snooze 30s"`) {
		t.Errorf("got %s", policy)
	}
	check(t, node, []step{{words("apply --prune", harness.WriteFile(t, "cron.toml", exampleFile)), 0, "policy mail removed"}})
}
