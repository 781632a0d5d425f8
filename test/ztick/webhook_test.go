package ztick

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

// firing is one request of the http runner.
type firing struct {
	JobID     string `json:"job_id"`
	Execution int64  `json:"execution"`
	key       string
	arrived   time.Time
}

func (f firing) lateness() time.Duration { return f.arrived.Sub(time.Unix(0, f.Execution)) }

// webhook records firings. Those of jobs named held.* get no answer until release.
type webhook struct {
	url     string
	release func()

	mu      sync.Mutex
	firings []firing
}

func startWebhook(t testing.TB) *webhook {
	released := make(chan struct{})
	hook := &webhook{release: sync.OnceFunc(func() { close(released) })}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		f := firing{key: r.Header.Get("Idempotency-Key"), arrived: time.Now()}
		if body, _ := io.ReadAll(r.Body); json.Unmarshal(body, &f) != nil {
			return // the sender was killed in mid-request
		}
		hook.mu.Lock()
		hook.firings = append(hook.firings, f)
		hook.mu.Unlock()
		if strings.HasPrefix(f.JobID, "held.") {
			<-released
		}
	}))
	t.Cleanup(server.Close)
	t.Cleanup(hook.release)
	hook.url = server.URL
	return hook
}

func (w *webhook) all() []firing {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.firings)
}

func (w *webhook) waitFor(t testing.TB, count int) {
	t.Helper()
	harness.WaitFor(t, fmt.Sprint(count, " firings"), func() bool { return len(w.all()) >= count })
}

// counts returns how often each job fired, having checked that none was early and
// that firings share a key exactly if they share a job.
func (w *webhook) counts(t testing.TB) map[string]int {
	t.Helper()
	counts, keys, owners := map[string]int{}, map[string]string{}, map[string]string{}
	for _, f := range w.all() {
		if counts[f.JobID]++; counts[f.JobID] == 1 {
			keys[f.JobID] = f.key
		}
		if owner, taken := owners[f.key]; f.key == "" || keys[f.JobID] != f.key || taken && owner != f.JobID {
			t.Errorf("%s fired with the key %q; its first was %q, and that of %q is the same", f.JobID, f.key, keys[f.JobID], owner)
		}
		owners[f.key] = f.JobID
		if f.lateness() < 0 {
			t.Errorf("%s fired %v early", f.JobID, -f.lateness())
		}
	}
	return counts
}

// startScheduler starts a cluster in which every job calls the webhook.
func startScheduler(t testing.TB, size int, flags ...string) (*harness.Cluster, *webhook) {
	c, hook := harness.Start(t, size, harness.Flags(flags...)), startWebhook(t)
	if err := wire.Ztick(t, c.Nodes[0].Ztick()).SetRule("hook", "", "http", "POST", hook.url); err != nil {
		t.Fatal(err)
	}
	return c, hook
}

// plan sets the jobs PREFIX0, PREFIX1 and so on, a step apart, in one pipeline.
func plan(t testing.TB, node *harness.Node, prefix string, count int, first time.Time, step time.Duration) {
	t.Helper()
	conn := wire.Raw(t, node.Ztick())
	defer conn.Close()
	go func() {
		var lines strings.Builder
		for i := range count {
			fmt.Fprintf(&lines, "r SET %s%d %d\n", prefix, i, first.Add(time.Duration(i)*step).UnixNano())
			if i%1000 == 999 || i == count-1 {
				_ = conn.Send(lines.String()) // a failure shows in the replies
				lines.Reset()
			}
		}
	}()
	for range count {
		if reply, err := conn.ReadLine(); reply != "r OK" {
			t.Fatalf("SET: %q, %v", reply, err)
		}
	}
}

// waitForStat waits until STAT holds all the given lines, such as "jobs_failed 0".
func waitForStat(t testing.TB, node *harness.Node, lines ...string) {
	t.Helper()
	client := wire.Ztick(t, node.Ztick())
	defer client.Close()
	harness.Eventually(t, fmt.Sprint(lines), func() error {
		stat, _, err := client.Do("STAT")
		if err == nil && slices.ContainsFunc(lines, func(line string) bool { return !slices.Contains(stat, line) }) {
			err = fmt.Errorf("STAT is %q", stat)
		}
		return err
	})
}
