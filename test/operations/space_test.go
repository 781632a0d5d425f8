package operations_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"trivet/test/backlog"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

const smallDiskBytes = 80 << 20

// giveSmallDisk puts a node's data on a file system of its own, which only that node's mount
// namespace has. It returns the path by which the test can reach the data directory.
func giveSmallDisk(t *testing.T, n *harness.Node) (dataDir string) {
	t.Helper()
	mount := fmt.Sprintf(`mount -t tmpfs -o size=%d tmpfs "$0"`, smallDiskBytes)
	must.Succeed(t, os.Mkdir(n.DataDir, 0o700))
	if exec.Command("unshare", "--mount", "sh", "-ec", mount, n.DataDir).Run() != nil {
		harness.Missing(t, "root and mount namespaces")
	}
	mounted := filepath.Join(t.TempDir(), "mounted")
	holder := harness.Spawn(t, exec.Command("unshare", "--mount", "sh", "-ec", mount+`; touch "$1"; exec sleep infinity`, n.DataDir, mounted))
	harness.WaitFor(t, "a file system", func() bool {
		_, err := os.Stat(mounted)
		return err == nil
	})
	n.Launcher = []string{"nsenter", "--mount", "--target", strconv.Itoa(holder.PID())}
	return fmt.Sprintf("/proc/%d/root%s", holder.PID(), n.DataDir)
}

func awaitMetric(t *testing.T, n *harness.Node, line string) {
	t.Helper()
	harness.WaitFor(t, n.Name+" to report "+line, func() bool {
		scrape, _ := n.Get("/metrics")
		return strings.Contains(scrape, "\n"+line)
	})
}

func TestShortOfDiskAClusterRefusesDataRestartsAndWorksItsJobsOff(t *testing.T) {
	t.Parallel()
	for _, jobBytes := range []int{100 << 10, 3 << 20} {
		t.Run(strconv.Itoa(jobBytes), func(t *testing.T) {
			c := harness.New(t, 3, longCommitWait)
			for _, n := range c.Nodes {
				giveSmallDisk(t, n)
			}
			c.Start()
			jobs := backlog.New(t, jobBytes)
			jobs.Fill("disk space", smallDiskBytes, slices.Repeat(c.Nodes, 2)...)
			t.Logf("disks of %d MiB took %d MiB", smallDiskBytes>>20, jobs.Bytes()>>20)

			c.Kill()
			c.Start()
			jobs.WorkOff(c.Nodes[0])
			// More than the disks hold must pass through them afterwards.
			client := wire.Faktory(t, c.Nodes[1].Faktory())
			for passed := 0; passed < smallDiskBytes; passed += 8 << 20 {
				for jobs.Bytes() < 8<<20 {
					harness.Eventually(t, "a push to be taken again", func() error { return jobs.Push(client) })
				}
				jobs.WorkOff(c.Nodes[2])
			}
			verify(t, c.Nodes[0])
		})
	}
}

func TestOnlyAMajorityThatIsShortOfDiskStopsTheOthersTakingData(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 3, longCommitWait)
	large, dataDirs := c.Nodes[2], []string{giveSmallDisk(t, c.Nodes[0]), giveSmallDisk(t, c.Nodes[1])}
	c.Start()
	client, jobs := wire.Faktory(t, large.Faktory()), backlog.New(t, 100)
	fill := func(i int) {
		must.Succeed(t, os.WriteFile(filepath.Join(dataDirs[i], "other"), make([]byte, smallDiskBytes-22<<20), 0o600))
		awaitMetric(t, c.Nodes[i], "trivet_short_of_disk 1")
	}

	fill(0)
	if err := jobs.Push(wire.Faktory(t, c.Nodes[0].Faktory())); !strings.Contains(wire.Refusal(err), "short of disk space") {
		t.Fatalf("the node that is short answered %v", err)
	}
	for range 500 {
		must.Succeed(t, jobs.Push(client))
	}
	fill(1)
	awaitMetric(t, large, "trivet_short_of_disk 1")
	if err := jobs.Push(client); !strings.Contains(wire.Refusal(err), "on other nodes") {
		t.Fatalf("with two nodes short, the third answered %v", err)
	}
	jobs.WorkOff(large)
	must.Succeed(t, os.Remove(filepath.Join(dataDirs[1], "other")))
	harness.Eventually(t, "a push to be taken again", func() error { return jobs.Push(client) })
}

func TestASnapshotThatWouldNotFitIsPutOffUntilItDoes(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 1, longCommitWait)
	n := c.Nodes[0]
	dataDir := giveSmallDisk(t, n)
	c.Start()
	client, jobs := wire.Faktory(t, n.Faktory()), backlog.New(t, 1<<20)
	for range 16 {
		must.Succeed(t, jobs.Push(client))
	}
	n.Terminate()
	var disk syscall.Statfs_t
	must.Succeed(t, syscall.Statfs(dataDir, &disk))
	must.Succeed(t, os.WriteFile(filepath.Join(dataDir, "other"), make([]byte, int(disk.Bavail)*int(disk.Bsize)-8<<20), 0o600))

	n.Restart()
	n.WaitLog("no room on the disk for a snapshot")
	if unfinished, err := filepath.Glob(filepath.Join(dataDir, "snapshots", "*.tmp")); len(unfinished) > 0 || err != nil {
		t.Fatal(unfinished, err)
	}
	jobs.WorkOff(n)
	client = wire.Faktory(t, n.Faktory())
	harness.Eventually(t, "a push to be taken again", func() error { return jobs.Push(client) })
}

func TestANodeStartsOnADiskThatIsQuiteFullAndCanDeleteItsData(t *testing.T) {
	t.Parallel()
	c := harness.New(t, 1, longCommitWait)
	n := c.Nodes[0]
	dataDir := giveSmallDisk(t, n)
	c.Start()
	client, jobs := wire.Faktory(t, n.Faktory()), backlog.New(t, 100<<10)
	for range 20 {
		must.Succeed(t, jobs.Push(client))
	}
	harness.WaitFor(t, "the ballast", func() bool {
		info, err := os.Stat(filepath.Join(dataDir, "ballast"))
		return err == nil && info.Size() == 6<<20
	})
	n.Kill()
	if err := os.WriteFile(filepath.Join(dataDir, "other"), make([]byte, smallDiskBytes), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatal(err)
	}

	n.Restart()
	client = wire.Faktory(t, n.Faktory())
	info, err := client.Info()
	if err != nil || info.Queues["backlog"] != 20 {
		t.Fatalf("%+v, %v", info, err)
	}
	_, err = client.Do("QUEUE REMOVE backlog")
	must.Succeed(t, err)
}

func TestMembersTakeTheirSnapshotsInTurn(t *testing.T) {
	t.Parallel()
	const entries = 400
	c := harness.Start(t, 3, longCommitWait, harness.Flags("--snapshot-entries", strconv.Itoa(entries)))
	leader := c.Leader()
	client := wire.Dflockd(t, leader.Dflockd())
	for turn, percent := range []uint64{70, 87, 102} {
		for status := (harness.Status{}); status.AppliedIndex < entries*percent/100; {
			_, err := client.Incr("n", 1)
			must.Succeed(t, err)
			status, err = leader.Status()
			must.Succeed(t, err)
		}
		harness.Eventually(t, "the next member's snapshot", func() error {
			taken, err := filepath.Glob(filepath.Join(filepath.Dir(leader.DataDir), "*", "snapshots", "*[0-9]"))
			if len(taken) != turn+1 {
				return errors.Join(err, fmt.Errorf("%d%% of the way, there are %v", percent, taken))
			}
			return nil
		})
	}
}
