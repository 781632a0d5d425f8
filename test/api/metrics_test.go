package api

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestMetrics(t *testing.T) {
	node := harness.Start(t, 1).Nodes[0]
	c, producer, timer := newClient(t, node), wire.Faktory(t, node.Faktory()), wire.Ztick(t, node.Ztick())
	var batch []wire.Job
	for i := range 230 {
		batch = append(batch, wire.Job{ID: "j", Type: "T", Args: []any{}, Queue: fmt.Sprintf("q%03d", i)})
	}
	_, err := producer.DoJSON("PUSHB", batch)
	must.Succeed(t, err)
	must.Succeed(t, producer.Push(wire.Job{ID: "worked", Type: "T", Args: []any{}, Queue: "q000"}))
	worked, _, err := producer.Fetch("q000")
	must.Succeed(t, err)
	must.Succeed(t, producer.Ack(worked.ID))
	_, _ = producer.Do("MADEUP") // refused
	_, err = wire.Dflockd(t, node.Dflockd()).Lock("k", 1, 60)
	must.Succeed(t, err)
	must.Succeed(t, timer.SetRule("r", "s", "shell", "false"))
	must.Succeed(t, timer.Set("s", time.Now()))
	c.ok(`PUT /v1/cron/yearly {"schedule":"@yearly","rule":"r"}`)
	c.await("/metrics", `trivet_run_duration_seconds_count{runner="shell"} 1`)

	scrape := c.ok("GET /metrics",
		`trivet_command_duration_seconds_count{command="PUSHB",protocol="faktory"} 1`,
		`trivet_command_duration_seconds_count{command="l",protocol="dflockd"} 1`,
		`trivet_command_duration_seconds_count{command="SET",protocol="ztick"} 1`,
		`trivet_command_errors_total{command="unknown",protocol="faktory"} 1`,
		`trivet_queue_depth{queue="q199"} 1`, `trivet_queue_depth{queue="(other)"} 30`,
		`trivet_runs_total{outcome="failed",runner="shell"} 1`, `trivet_raft_role{role="leader"} 1`, "trivet_locks 1",
		`trivet_jobtype_processed_total{jobtype="T"} 1`)
	if strings.Contains(scrape, "trivet_raft_commit_duration_seconds_count 0") {
		t.Error("no commit was timed")
	}

	rules := filepath.Join(harness.Root(t), "scripts", "alerts.yml")
	for _, path := range []string{rules, filepath.Join(harness.Root(t), "docs", "metrics.md")} {
		text, err := os.ReadFile(path)
		must.Succeed(t, err)
		requireTexts(t, path, scrape, regexp.MustCompile(`trivet_\w+`).FindAllString(string(text), -1)...)
	}
	for _, args := range [][]string{{"check", "metrics"}, {"check", "rules", rules}, {"test", "rules", "testdata/alerts_test.yml"}} {
		promtool := exec.Command(harness.NeedProgram(t, "promtool"), args...)
		promtool.Stdin = strings.NewReader(scrape)
		if result := harness.Run(t, promtool); result.Code != 0 {
			t.Errorf("promtool %v: %s%s", args, result.Stdout, result.Stderr)
		}
	}
}
