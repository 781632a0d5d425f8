// Package importer_test runs `trivet import` against a real Redis and real nodes.
package importer_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"trivet/cmd/trivet/cli/importer"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
	"trivet/transport/apijson"
)

// source is a Redis laid out as Faktory's own.
type source struct {
	t   *testing.T
	dir string
	*redis.Client
	process *harness.Process
}

func startRedis(t *testing.T) *source {
	dir, err := os.MkdirTemp("", "faktory") // t.TempDir is too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	socket := filepath.Join(dir, "redis.sock")
	process := harness.Spawn(t, exec.Command(harness.NeedProgram(t, "redis-server"),
		"--port", "0", "--unixsocket", socket, "--dir", dir, "--dbfilename", "faktory.rdb"))
	harness.Eventually(t, "Redis", func() error {
		_, err := os.Stat(socket)
		return err
	})
	s := &source{t, dir, redis.NewClient(&redis.Options{Network: "unix", Addr: socket}), process}
	t.Cleanup(func() { s.Close() })
	return s
}

func (s *source) do(args ...any) {
	s.t.Helper()
	if err := s.Do(s.t.Context(), args...).Err(); err != nil {
		s.t.Fatal(err)
	}
}

func job(jid, queue, more string) string {
	return `{"jid":"` + jid + `","queue":"` + queue + `","jobtype":"T","args":[18446744073709551617],` +
		`"created_at":"2020-01-01T00:00:00Z","enqueued_at":"2020-01-02T00:00:00.5Z","retry":5` + more + `}`
}

func run(t *testing.T, code int, addr string, args ...string) (report importer.Report) {
	t.Helper()
	result := harness.CLI(t, slices.Concat([]string{"import"}, args, []string{"--json", "--addr", addr})...)
	if err := json.Unmarshal([]byte(result.Stdout), &report); err != nil || result.Code != code {
		t.Fatalf("got %+v, want exit code %d and a report", result, code)
	}
	return report
}

// expect compares each kind's taken/repeated/refused.
func expect(t *testing.T, report importer.Report, want string) {
	t.Helper()
	var got []string
	for _, tally := range report.Tallies {
		if tally.Found > 0 {
			got = append(got, fmt.Sprintf("%s %d/%d/%d", tally.Kind, tally.Taken, tally.Repeated, tally.Refused))
		}
	}
	if strings.Join(got, ", ") != want {
		t.Fatalf("got %q, want %q; refused: %v", got, want, report.Refused)
	}
}

func get[T any](t *testing.T, n *harness.Node, path string) (answer T) {
	t.Helper()
	if err := n.GetJSON(path, &answer); err != nil {
		t.Fatal(err)
	}
	return answer
}

func work(t *testing.T, client *wire.FaktoryClient, queue, jid string) {
	t.Helper()
	if got, err := client.Do("FETCH " + queue); err != nil || !strings.HasPrefix(got, `{"jid":"`+jid+`"`) || client.Ack(jid) != nil {
		t.Fatalf("fetched %q, %v, want job %s", got, err, jid)
	}
}

func TestFaktoryKeepsOrderPausesTimesAndFailures(t *testing.T) {
	t.Parallel()
	s, n := startRedis(t), harness.Start(t, 1).Nodes[0]
	const failure = `,"failure":{"retry_count":2,"remaining":3,"failed_at":"2020-01-03T00:00:00Z","next_at":"2100-01-01T00:00:00Z",` +
		`"message":"m","errtype":"E","backtrace":["a","b"]},"custom":{"k":1}`
	due, died := time.Date(2100, 1, 1, 0, 0, 0, 250e6, time.UTC), time.Now().Add(-time.Hour).Truncate(time.Second)
	s.do("LPUSH", "q:a", job("1", "a", ""), job("twin", "a", ""), job("twin", "a", ""), job("2", "a", ""))
	s.do("LPUSH", "old", job("3", "old", ""))
	s.do("SADD", "queues", "a", "empty")
	s.do("SADD", "paused", "old")
	s.do("ZADD", "scheduled", "4102444800.25", job("scheduled", "a", ""))
	s.do("ZADD", "retries", "4102444800.25", job("retries", "a", failure))
	s.do("ZADD", "dead", died.Add(180*24*time.Hour).Unix(), job("dead", "a", failure))
	s.do("ZADD", "working", time.Now().Add(time.Hour).Unix(), `{"job":`+job("busy", "a", "")+`,"reserved_at":"2020-01-02T00:00:01Z","wid":"w"}`)
	s.do("SAVE")
	s.process.Kill()
	saved, _ := os.ReadFile(filepath.Join(s.dir, "faktory.rdb"))

	const all = "queues 3/0/0, enqueued 5/0/0, scheduled 1/0/0, retries 1/0/0, dead 1/0/0, working 1/0/0"
	expect(t, run(t, 0, n.HTTP(), "faktory", s.dir, "--dry-run"), all)
	expect(t, run(t, 0, n.HTTP(), "faktory", s.dir), all)
	for set, want := range map[string]struct {
		at   time.Time
		more string
	}{"scheduled": {due, ""}, "retries": {due, failure}, "dead": {died, failure}} {
		key := get[apijson.Page[apijson.Job]](t, n, "/v1/jobs/"+set).Items[0].Key
		if got := get[apijson.Job](t, n, "/v1/jobs/"+set+"/"+key); !got.At.Equal(want.at) || string(got.Whole) != job(set, "a", want.more) {
			t.Errorf("%s holds %s at %v", set, got.Whole, got.At)
		}
	}
	if old, _ := n.Get("/v1/queues/old"); !strings.Contains(old, `"paused":true`) {
		t.Errorf("the pause was lost: %s", old)
	}
	client := wire.Faktory(t, n.Faktory())
	if err := client.Fail("busy", "its worker reports to the new server"); err != nil {
		t.Error(err)
	}
	for _, jid := range []string{"1", "twin", "twin", "2"} {
		work(t, client, "a", jid)
	}

	n.Restart()
	const none = "queues 0/3/0, enqueued 0/5/0, scheduled 0/1/0, retries 0/1/0, dead 0/1/0, working 0/1/0"
	rdb := filepath.Join(s.dir, "faktory.rdb")
	expect(t, run(t, 0, n.HTTP(), "faktory", rdb, "--dry-run"), none)
	expect(t, run(t, 0, n.HTTP(), "faktory", rdb), none)
	harness.MustCLI(t, "import", "forget", "faktory", "--addr", n.HTTP())
	expect(t, run(t, 0, n.HTTP(), "faktory", rdb, "--dry-run"), all)
	if now, _ := os.ReadFile(rdb); !bytes.Equal(now, saved) {
		t.Error("the source was changed")
	}
}

func TestInterruptedImportResumesWithoutDuplicates(t *testing.T) {
	t.Parallel()
	const total = 2*apijson.MaxImportRecords + 10
	s, n := startRedis(t), harness.Start(t, 1).Nodes[0]
	push := []any{"LPUSH", "q:a"}
	for i := range total {
		push = append(push, job(fmt.Sprint(i), "a", ""))
	}
	s.do(push...)

	// From the second batch on, the node acts and its answer is lost.
	var requests atomic.Int32
	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: n.HTTP()})
	lossy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if requests.Add(1) > 1 {
			proxy.ServeHTTP(httptest.NewRecorder(), r)
			panic(http.ErrAbortHandler)
		}
		proxy.ServeHTTP(w, r)
	}))
	defer lossy.Close()
	expect(t, run(t, 3, lossy.URL, "faktory", s.dir), "enqueued 1000/0/0")

	// Meanwhile trivet works a job, and Faktory fails another and gets a new one.
	client := wire.Faktory(t, n.Faktory())
	work(t, client, "a", "0")
	s.do("LREM", "q:a", 1, job("5", "a", ""))
	s.do("ZADD", "retries", "4102444800", job("5", "a", `,"failure":{"retry_count":0}`))
	s.do("LPUSH", "q:a", job(fmt.Sprint(total), "a", ""))
	expect(t, run(t, 0, n.HTTP(), "faktory", "unix://"+s.Options().Addr), "enqueued 11/1999/0, retries 0/1/0")

	next := 1
	for path := "/v1/queues/a/jobs"; ; {
		page := get[apijson.Page[apijson.Job]](t, n, path)
		for _, got := range page.Items {
			if got.JID != fmt.Sprint(next) {
				t.Fatalf("job %s stands where %d should", got.JID, next)
			}
			next++
		}
		path = "/v1/queues/a/jobs?cursor=" + url.QueryEscape(page.Next)
		if page.Next == "" {
			break
		}
	}
	if next != total+1 {
		t.Errorf("the queue ends before job %d", next)
	}
}

func TestEachBadRecordIsNamedAndTheRestAreTaken(t *testing.T) {
	t.Parallel()
	s, n := startRedis(t), harness.Start(t, 1, harness.Flags("--faktory-max-job-bytes=2000000")).Nodes[0]
	padded := func(jid string, size int) string {
		return job(jid, "a", `,"custom":{"x":"`+strings.Repeat("x", size)+`"}`)
	}
	s.do("LPUSH", "q:a", "not json", `{"jid":"typeless"}`, padded("large", 1_500_000), padded("huge", 2_000_000), job("good", "a", ""))
	s.do("SADD", "queues", "a b")
	s.do("ZADD", "scheduled", "inf", job("never", "a", ""), 1, job("odd", "a", `,"failure":7`))
	s.do("ZADD", "working", 1, `{"wid":"w"}`)
	s.do("SET", "batch-1", "x")
	report := run(t, 1, n.HTTP(), "faktory", s.Options().Addr)
	expect(t, report, "queues 0/0/1, enqueued 2/0/3, scheduled 1/0/1, working 0/0/1")
	for _, want := range []string{"a b", "not json", `"typeless" in "q:a"`, `"huge" in "q:a" job is too large`, "odd", `in "working"`, "batch-1"} {
		if said := fmt.Sprint(report.Refused, report.Notes); !strings.Contains(said, want) {
			t.Errorf("no word of %s in %s", want, said)
		}
	}
}

func TestWrongSourcesAreErrors(t *testing.T) {
	t.Parallel()
	s, nobody := startRedis(t), harness.FreeHost(t)
	for source, want := range map[string]string{
		s.dir:                                  "none of its 0 keys",
		t.TempDir():                            "faktory.rdb",
		filepath.Join(s.dir, "absent"):         "no such file",
		harness.WriteFile(t, "x.rdb", "hello"): "cannot load",
		"redis://:hunter2@" + nobody:           "refused",
		"redis://:hunter2@" + nobody + ":x":    "not a valid",
	} {
		got := harness.CLI(t, "import", "faktory", source, "--addr", nobody)
		if got.Code != 1 || !strings.Contains(got.Stderr, want) || strings.Contains(got.Stderr, "hunter2") || strings.Count(got.Stderr, "\n") != 1 {
			t.Errorf("%s: got %+v, want %q", source, got, want)
		}
	}
}

func TestARunningRedisIsReadHoweverLongItsPath(t *testing.T) {
	t.Parallel()
	s, node := startRedis(t), harness.Start(t, 1).Nodes[0]
	s.do("LPUSH", "q:default", job("saved-job", "default", ""))
	s.do("SAVE")
	s.do("LPUSH", "q:default", job("later-job", "default", ""))
	long := filepath.Join(t.TempDir(), strings.Repeat("d", 120))
	must.Succeed(t, os.Symlink(s.dir, long))
	found := func(source string) int {
		cmd := harness.Command(t, "import", "faktory", source, "--dry-run", "--json", "--addr", node.HTTP())
		cmd.Env = append(cmd.Env, "TMPDIR="+long)
		var report importer.Report
		if result := harness.Run(t, cmd); json.Unmarshal([]byte(result.Stdout), &report) != nil {
			t.Fatalf("%s: %+v", source, result)
		}
		return report.Tallies[slices.IndexFunc(report.Tallies, func(tally importer.Tally) bool { return tally.Kind == "enqueued" })].Found
	}
	for _, source := range []string{long, long + "/redis.sock", "unix://" + long + "/redis.sock"} {
		if got := found(source); got != 2 {
			t.Errorf("%s: found %d jobs", source, got)
		}
	}
	s.process.Kill() // which leaves its socket behind
	if got := found(long); got != 1 {
		t.Errorf("in the file: found %d jobs", got)
	}

	must.Succeed(t, os.Remove(filepath.Join(s.dir, "redis.sock")))
	must.Succeed(t, os.Symlink("redis.sock", filepath.Join(s.dir, "redis.sock")))
	if got := harness.CLI(t, "import", "faktory", s.dir, "--addr", node.HTTP()); got.Code != 1 || !strings.Contains(got.Stderr, "cannot tell whether Redis is running") {
		t.Errorf("with a socket that cannot be dialled: %+v", got)
	}
}
