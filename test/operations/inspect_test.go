package operations_test

import (
	"cmp"
	"encoding/json"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
)

type logEnd struct {
	Term  uint64 `json:"last_log_term"`
	Index uint64 `json:"last_log_index"`
}

func inspect(t *testing.T, n *harness.Node) (end logEnd) {
	t.Helper()
	must.Succeed(t, json.Unmarshal([]byte(harness.MustCLI(t, "inspect", "--json", "--data-dir", n.DataDir)), &end))
	return end
}

func filesOf(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must.Succeed(t, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := os.ReadFile(path)
		files[path] = string(content)
		return err
	}))
	return files
}

func TestTheEndOfTheLogPicksTheSurvivorThatHasTheMost(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, longCommitWait)
	followers := c.Followers()
	ahead, behind := followers[0], followers[1]
	behind.Kill()
	set(t, ahead, "late")
	c.Kill()

	before := filesOf(t, ahead.DataDir)
	most, less := inspect(t, ahead), inspect(t, behind)
	if less.Index == 0 || cmp.Or(cmp.Compare(most.Term, less.Term), cmp.Compare(most.Index, less.Index)) <= 0 {
		t.Fatalf("the survivor with the last write is at %+v, and the other at %+v", most, less)
	}
	if !maps.Equal(before, filesOf(t, ahead.DataDir)) {
		t.Error("inspect changed the files")
	}

	// Without a leader it applies nothing, but its status still shows how far its log goes.
	ahead.Start()
	var running logEnd
	harness.Eventually(t, "its status", func() error { return ahead.GetJSON("/v1/status", &running) })
	if running != most {
		t.Errorf("its status says %+v, and inspect %+v", running, most)
	}
	if result := harness.CLI(t, "inspect", "--data-dir", ahead.DataDir); result.Code == 0 || !strings.Contains(result.Stderr, "locked") {
		t.Errorf("on a running node: %+v", result)
	}
	ahead.Kill()
	harness.MustCLI(t, "recover", "--yes", "--data-dir", ahead.DataDir)
	if recovered := inspect(t, ahead); recovered.Term != most.Term || recovered.Index <= most.Index {
		t.Errorf("with a snapshot and no log it is at %+v, after %+v", recovered, most)
	}
	ahead.Restart()
	requireKept(t, ahead, "late")
}

func TestInspectFindsDamageInEveryFile(t *testing.T) {
	t.Parallel()
	n := harness.Start(t, 1).Nodes[0]
	set(t, n, "k")
	n.Terminate()
	harness.MustCLI(t, "recover", "--yes", "--data-dir", n.DataDir) // which leaves a snapshot
	n.Restart()
	n.Terminate()
	inspect(t, n)
	for path, content := range filesOf(t, n.DataDir) {
		if filepath.Base(path) == "journal.end" {
			continue // it is only a hint, so a start does without it too
		}
		must.Succeed(t, os.Truncate(path, int64(min(len(content)/2, 5000))))
		if result := harness.CLI(t, "inspect", "--data-dir", n.DataDir); result.Code == 0 || !strings.Contains(result.Stderr, "damaged") {
			t.Errorf("with %s cut short: %+v", path, result)
		}
		must.Succeed(t, os.WriteFile(path, []byte(content), 0o600))
	}
	empty := t.TempDir()
	if result := harness.CLI(t, "inspect", "--data-dir", empty); result.Code == 0 || len(filesOf(t, empty)) > 0 {
		t.Errorf("on an empty directory: %+v", result)
	}
}
