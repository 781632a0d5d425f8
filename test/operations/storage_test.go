package operations_test

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/traffic"
	"trivet/test/wire"
)

func TestADamagedNodeNamesTheFileAndTheClusterLosesNothing(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3, harness.Flags("--snapshot-entries", "20"))
	n := c.Nodes[2]
	load := traffic.Start(t, c.Nodes[0])
	var snapshots []string
	harness.WaitFor(t, "a snapshot", func() bool {
		snapshots, _ = filepath.Glob(filepath.Join(n.DataDir, "snapshots", "*[0-9]", "state.bin"))
		return len(snapshots) > 0
	})
	n.Restart() // which moves entries from the journal into Bolt
	_, err := wire.Dflockd(t, n.Dflockd()).Incr("traffic", 1)
	must.Succeed(t, err)
	n.Terminate()
	snapshots, _ = filepath.Glob(filepath.Join(n.DataDir, "snapshots", "*[0-9]", "state.bin"))

	// The journal is first, since a start that gets past it empties it.
	for _, file := range [][2]string{{filepath.Join(n.DataDir, "journal"), "journal"}, {snapshots[0], "snapshots/"}, {filepath.Join(n.DataDir, "raft.db"), "raft.db"}} {
		path, named := file[0], file[1]
		good, err := os.ReadFile(path)
		must.Succeed(t, err)
		for _, bad := range [][]byte{bytes.ReplaceAll(good, []byte("traffic"), []byte("traffiC")), good[:min(len(good)/2, 10_000)]} {
			must.Succeed(t, os.WriteFile(path, bad, 0o600))
			must.Succeed(t, os.Truncate(n.LogPath, 0))
			n.Start()
			requireExit(t, n, named)
			if !strings.Contains(n.Log(), "damaged") {
				t.Errorf("%s: %s", named, n.Log())
			}
		}
		must.Succeed(t, os.WriteFile(path, good, 0o600))
	}
	n.Wipe()
	n.Restart()
	load.Check(n)
}

func TestAFullDiskStopsItsNodeAndNotTheCluster(t *testing.T) {
	c := harness.New(t, 3, longCommitWait)
	full, other := c.Nodes[0], c.Nodes[1]
	// The kernel refuses to let this process grow a file past 20 MiB. The jobs are small enough to go into raft.db.
	full.Launcher = []string{harness.NeedProgram(t, "prlimit"), "--fsize=20971520"}
	c.Start()
	harness.MustCLI(t, "members", "transfer-leader", full.Name, "--addr", full.HTTP())
	load := traffic.Start(t, full, other)

	client := wire.Faktory(t, other.Faktory())
	for i := range 160 {
		must.Succeed(t, client.Push(wire.Job{ID: strconv.Itoa(i), Args: []any{strings.Repeat("x", 1<<17)}}))
	}
	requireExit(t, full, "cannot write the log")
	load.Progress()
	if seen := load.Experience(other); len(seen.Errors) > 0 {
		t.Errorf("clients of another node saw %v", seen.Errors)
	}
	full.Launcher = nil
	full.Restart()
	load.Check(full)
}

func TestDiskUseStopsGrowingUnderEndlessTraffic(t *testing.T) {
	t.Parallel()
	const jobBytes, jobsARound = 64 << 10, 300
	n := harness.Start(t, 1, harness.Flags("--snapshot-entries", "30", "--trailing-entries", "16")).Nodes[0]
	client, payload := wire.Faktory(t, n.Faktory()), []any{strings.Repeat("x", jobBytes)}
	var sizes []int64
	for range 5 {
		snapshots := func() []string {
			paths, _ := filepath.Glob(filepath.Join(n.DataDir, "snapshots", "*[0-9]"))
			return paths
		}
		for i := range jobsARound {
			must.Succeed(t, client.Push(wire.Job{ID: strconv.Itoa(i), Args: payload}))
		}
		// Small entries, until the round's jobs are gone from both the state and the log.
		for range 2 {
			before := strings.Join(snapshots(), "")
			for strings.Join(snapshots(), "") == before {
				_, err := client.Do("FLUSH")
				must.Succeed(t, err)
			}
		}
		sizes = append(sizes, directoryBytes(n.DataDir))
	}
	t.Logf("bytes on disk after each round of %d: %v", jobBytes*jobsARound, sizes)
	if last := sizes[len(sizes)-1]; last > 3*jobBytes*jobsARound {
		t.Errorf("%d bytes are in use for an empty state", last)
	}
}

func directoryBytes(dir string) (total int64) {
	_ = fs.WalkDir(os.DirFS(dir), ".", func(_ string, entry fs.DirEntry, err error) error {
		if err == nil { // a snapshot may go while it is counted
			if info, err := entry.Info(); err == nil {
				total += info.Size()
			}
		}
		return nil
	})
	return total
}
