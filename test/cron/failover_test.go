package cron

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

func start(t *testing.T, size int) *harness.Cluster {
	c := harness.Start(t, size)
	harness.Eventually(t, "the highest feature level", func() error {
		code, reply, err := c.Nodes[0].Request("POST", "/v1/apply", `{"dry_run":true,"queues":[{"queue":"q","policy":{"priorities":true}}]}`)
		if code != 200 {
			return fmt.Errorf("%d %s: %w", code, reply, err)
		}
		return nil
	})
	return c
}

func trivet(t *testing.T, node *harness.Node, args ...string) harness.Result {
	return harness.CLI(t, append(args, "--addr", node.URL(""))...)
}

func mustRun(t *testing.T, node *harness.Node, args ...string) string {
	t.Helper()
	return harness.MustCLI(t, append(args, "--addr", node.URL(""))...)
}

// waitPast waits until an entry has run an occurrence after the given time, and returns the entry.
func waitPast(t *testing.T, node *harness.Node, name string, at time.Time) (entry apijson.CronEntry) {
	t.Helper()
	harness.WaitFor(t, "an occurrence of "+name, func() bool {
		return node.GetJSON("/v1/cron/"+name, &entry) == nil && entry.LastAt.After(at)
	})
	return entry
}

// waiting lists a queue. Unlike a fetch, that can be tried again through an election.
func waiting(t *testing.T, node *harness.Node, queue string) []apijson.Job {
	t.Helper()
	var page apijson.Page[apijson.Job]
	harness.Eventually(t, "the jobs of "+queue, func() error { return node.GetJSON("/v1/queues/"+queue+"/jobs?limit=1000", &page) })
	return page.Items
}

// occurrences returns the times in the ids of a queue's jobs, or in those of their ztick jobs.
func occurrences(t *testing.T, node *harness.Node, queue string) (times []time.Time) {
	t.Helper()
	for _, job := range waiting(t, node, queue) {
		id := cmp.Or(strings.Trim(job.Args, `["]`), job.JID)
		at, err := time.Parse("20060102T150405Z", id[strings.LastIndex(id, "-")+1:])
		must.Succeed(t, err)
		times = append(times, at)
	}
	return times
}

// left returns how many seconds a rising series leaves out, and fails if it repeats one.
func left(t *testing.T, times []time.Time) (out uint64) {
	t.Helper()
	for i := 1; i < len(times); i++ {
		if !times[i].After(times[i-1]) {
			t.Fatalf("%v follows %v", times[i], times[i-1])
		}
		out += uint64(times[i].Sub(times[i-1])/time.Second) - 1
	}
	return out
}

// killLeader brings the node back once another leads.
func killLeader(c *harness.Cluster) {
	leader := c.Leader()
	leader.Kill()
	c.Leader()
	leader.Restart()
}

func TestNoOccurrenceIsLostOrDoubledAcrossLeaderKills(t *testing.T) {
	t.Parallel()
	c := start(t, 3)
	node := c.Nodes[0]
	must.Succeed(t, wire.Ztick(t, node.Ztick()).SetRule("r", "tick.", "faktory", "ruled", "Tick"))
	mustRun(t, node, "cron", "set", "pushed", "* * * * * *", "--time-zone=Asia/Kathmandu", "--job=Tick", "--queue=pushed")
	mustRun(t, node, "cron", "set", "ruled", "@every 1s", "--rule=r")
	began := time.Now()
	for range 3 {
		waitPast(t, node, "pushed", time.Now())
		killLeader(c)
	}
	ended := time.Now()
	for _, name := range []string{"pushed", "ruled"} {
		waitPast(t, node, name, ended)
		times := occurrences(t, node, name)
		if lost := left(t, times); lost > 0 || times[0].After(began.Add(time.Second)) || times[len(times)-1].Before(ended) {
			t.Errorf("%s, from %v to %v, lost %d: %v", name, began, ended, lost, times)
		}
		t.Logf("%s: %d occurrences", name, len(times))
	}
	mustRun(t, node, "verify")
}

func TestThePolicyDecidesWhatRunsAfterAnOutage(t *testing.T) {
	t.Parallel()
	const grace, outage = time.Second, 5 * time.Second
	c := start(t, 1)
	node, policies := c.Nodes[0], []string{"skip", "once", "all"}
	var file string
	for _, policy := range policies {
		file += fmt.Sprintf("[[cron]]\nschedule = '@every 1s'\ngrace = 1\nmissed = %q\njob = { type = %[1]q, queue = %[1]q }\n", policy)
	}
	mustRun(t, node, "apply", harness.WriteFile(t, "cron.toml", file))
	for _, policy := range policies {
		waitPast(t, node, policy, time.Time{})
	}
	c.Kill()
	down := time.Now()
	time.Sleep(outage)
	up := time.Now()
	c.Start()

	// The entries are planned together, so they agree on what is missed.
	resumed := map[string]time.Time{}
	for _, policy := range policies {
		entry := waitPast(t, node, policy, up)
		times := occurrences(t, node, policy)
		times = slices.DeleteFunc(times, func(at time.Time) bool { return at.After(entry.LastAt) })
		if out := left(t, times); out > entry.Skipped || (out == 0) != (policy == "all") {
			t.Errorf("%s left out %d and counted %d: %v", policy, out, entry.Skipped, times)
		}
		resumed[policy] = times[slices.IndexFunc(times, down.Before)]
	}
	if resumed["skip"].Before(up.Add(-grace)) || resumed["skip"].Sub(resumed["once"]) != time.Second {
		t.Errorf("down from %v to %v, and resumed with %v", down, up, resumed)
	}
}

func TestRunnersInsideActExactlyOnceAcrossLeaderKills(t *testing.T) {
	t.Parallel()
	c := start(t, 3)
	// The listener's node must outlive the kills, so it passes on any leadership that it gains.
	home := c.Followers()[0]
	scheduler, listener := wire.Ztick(t, home.Ztick()), wire.Dflockd(t, home.Dflockd())
	must.Succeed(t, scheduler.SetRule("f", "job.", "faktory", "q", "Report"))
	must.Succeed(t, scheduler.SetRule("s", "signal.", "signal", "news"))
	_, err := listener.OK("listen", "news", "")
	must.Succeed(t, err)

	var want []string
	for round := range 2 {
		first := time.Now().Add(2 * time.Second)
		for i := range 100 {
			id, at := fmt.Sprintf("%d.%03d", round, i), first.Add(time.Duration(i)*20*time.Millisecond)
			must.Succeed(t, scheduler.Set("job."+id, at))
			must.Succeed(t, scheduler.Set("signal."+id, at))
			want = append(want, id)
		}
		waitExecuted(t, scheduler, fmt.Sprintf("job.%d.020", round))
		leader := c.Leader()
		for ; leader == home; leader = c.Leader() {
			mustRun(t, home, "members", "transfer-leader")
		}
		leader.Kill()
		waitExecuted(t, scheduler, fmt.Sprintf("signal.%d.099", round))
		leader.Restart()
	}

	var queued, heard []string
	for _, job := range waiting(t, home, "q") {
		queued = append(queued, strings.TrimPrefix(strings.Trim(job.Args, `["]`), "job."))
	}
	_, err = listener.OK("signal", "news", "end")
	for line := ""; err == nil && line != "sig news end"; line, err = listener.NextPush(30 * time.Second) {
		if line != "" {
			heard = append(heard, strings.TrimPrefix(line, "sig news signal."))
		}
	}
	if err != nil || !slices.Equal(queued, want) || !slices.Equal(heard, want) {
		t.Errorf("queued %v, and heard %v (%v)", queued, heard, err)
	}
}

func waitExecuted(t *testing.T, scheduler *wire.ZtickClient, id string) {
	t.Helper()
	harness.WaitFor(t, id, func() bool {
		job, err := scheduler.Get(id)
		return err == nil && job.Status == "executed"
	})
}
