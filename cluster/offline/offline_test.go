package offline_test

import (
	"bytes"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"trivet/cluster"
	"trivet/cluster/clustertest"
	"trivet/cluster/offline"
	"trivet/fsm"
	"trivet/fsm/locks"
	"trivet/fsm/values"
	"trivet/test/must"
)

// stoppedNode returns the directory of a node that counted to three, and a backup from when it was at two.
func stoppedNode(t *testing.T) (dataDir string, backup []byte) {
	t.Helper()
	cfg := clustertest.Config(t)
	t.Run("count", func(t *testing.T) {
		node := clustertest.StartWith(t, cfg)
		var file bytes.Buffer
		for count := 1; count <= 3; count++ {
			_, err := cluster.Do(t.Context(), node, &values.Count{Key: "n", Operand: 1})
			must.Succeed(t, err)
			if count == 2 {
				must.Succeed(t, node.Backup(t.Context(), &file))
			}
		}
		backup = file.Bytes()
	})
	return cfg.DataDir, backup
}

// requireNewCluster starts a node on the directory, and checks its counter and its first fence.
func requireNewCluster(t *testing.T, dataDir string, report offline.Report, wantCount int64) {
	t.Helper()
	cfg := clustertest.Config(t)
	cfg.DataDir = dataDir
	node := clustertest.StartWith(t, cfg)
	var count int64
	must.Succeed(t, node.Read(t.Context(), func(m *fsm.Machine) { count = m.Values.Counter("n") }))
	grant, err := cluster.Do(t.Context(), node.Connect(nil), &locks.Acquire{Key: "k", Limit: 1, Lease: time.Hour})
	must.Succeed(t, err)
	if id := node.Status().Cluster; count != wantCount || id != report.Cluster || int64(grant.Token.Fence) < report.Time.UnixMicro() {
		t.Fatalf("count %d, fence %d, cluster %s, after %+v", count, grant.Token.Fence, id, report)
	}
}

func TestRestoreStartsANewClusterFromTheBackup(t *testing.T) {
	t.Parallel()
	_, backup := stoppedNode(t)
	dataDir := t.TempDir()
	report, err := offline.Restore(dataDir, bytes.NewReader(backup))
	must.Succeed(t, err)
	requireNewCluster(t, dataDir, report, 2)
}

func TestRecoverStartsANewClusterFromTheWholeLog(t *testing.T) {
	t.Parallel()
	dataDir, _ := stoppedNode(t)
	report, err := offline.Recover(dataDir, 0)
	must.Succeed(t, err)
	requireNewCluster(t, dataDir, report, 3)
}

func TestWhatIsRefusedLeavesNoDirectoryBehind(t *testing.T) {
	t.Parallel()
	used, backup := stoppedNode(t)
	if _, err := offline.Restore(used, bytes.NewReader(backup)); err == nil {
		t.Error("a backup was restored over a node's data")
	}
	fresh := filepath.Join(t.TempDir(), "new")
	if _, err := offline.Restore(fresh, bytes.NewReader(backup[:len(backup)-1])); err == nil {
		t.Error("a truncated backup was restored")
	}
	if _, err := offline.Recover(fresh, 0); err == nil {
		t.Error("a missing directory was recovered")
	}
	if _, err := os.Stat(fresh); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the directory was made: %v", err)
	}
}
