package cli

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestStatusAndMembers(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	nobody := harness.FreeHost(t)
	addrs := "--addr=" + nobody + "," + strings.Join(c.Addrs((*harness.Node).HTTP), ",")
	fails(t, harness.CLI(t, "status", "--addr", nobody), 3, nobody+":7420", "refused")

	var status harness.Status
	must.Succeed(t, json.Unmarshal([]byte(harness.MustCLI(t, "status", "--json", addrs)), &status))
	if status.NodeID != "n1" || len(status.Members) != 3 || status.LeaderID == "" {
		t.Errorf("got %+v", status)
	}
	contains(t, harness.MustCLI(t, "members", "list", addrs), c.Addrs((*harness.Node).HTTP)...)

	next := c.Followers()[0]
	contains(t, harness.MustCLI(t, "members", "transfer-leader", next.Name, addrs), "The leader is "+next.Name)
	fails(t, harness.CLI(t, "members", "transfer-leader", "n9", addrs), 1, "no such member", "n9")
	fails(t, harness.CLI(t, "members", "remove", "n9", addrs), 1, "no such member", "n9")

	// The hardest removal: the leader, asked through itself.
	harness.MustCLI(t, "members", "remove", next.Name, "--addr", next.HTTP())
	if code := next.WaitExit(); code != 1 {
		t.Errorf("the removed node exited with code %d", code)
	}
	if list := harness.MustCLI(t, "members", "list", addrs); strings.Count(list, "\n") != 3 || strings.Contains(list, next.HTTP()) {
		t.Errorf("after the removal:\n%s", list)
	}
}

func TestLosingNodesThenRecovering(t *testing.T) {
	t.Parallel()
	c := harness.Start(t, 3)
	survivor, followers := c.Leader(), c.Followers()
	addr := "--addr=" + survivor.HTTP()
	must.Succeed(t, wire.Dflockd(t, survivor.Dflockd()).Set("k", "kept"))

	followers[0].Kill()
	got := harness.CLI(t, "verify", addr)
	fails(t, got, 3, "not every replica")
	contains(t, got.Stdout, "unreachable")

	followers[1].Kill()
	harness.WaitFor(t, "the survivor to turn unready", func() bool { return survivor.Ready() != nil })
	got = harness.CLI(t, "status", addr)
	fails(t, got, 3, "not ready")
	contains(t, got.Stdout, survivor.Name, "n1", "n2", "n3")

	recoverWith := func(answer string) harness.Result {
		cmd := harness.Command(t, "recover", "--data-dir", survivor.DataDir)
		cmd.Stdin = strings.NewReader(answer)
		return harness.Run(t, cmd)
	}
	contains(t, recoverWith("yes\n").Stderr, "locked")
	survivor.Terminate()
	for _, answer := range []string{"", "no\n"} {
		got := recoverWith(answer)
		contains(t, got.Stderr, "are lost", "nothing was changed")
		if got.Code != 1 {
			t.Errorf("answer %q: exit code %d", answer, got.Code)
		}
	}
	contains(t, recoverWith("yes\n").Stdout, "new cluster")
	survivor.Restart()
	holds(t, survivor, "kept")
}

func holds(t *testing.T, node *harness.Node, want string) {
	t.Helper()
	if got, err := wire.Dflockd(t, node.Dflockd()).Get("k"); got != want || err != nil {
		t.Errorf("%s holds %q (%v), want %q", node.Name, got, err, want)
	}
}

func TestBackupAndRestore(t *testing.T) {
	t.Parallel()
	source, target := harness.Start(t, 1).Nodes[0], harness.New(t, 1).Nodes[0]
	must.Succeed(t, wire.Dflockd(t, source.Dflockd()).Set("k", "saved"))
	dir := t.TempDir()
	file := filepath.Join(dir, "backup")
	fails(t, harness.CLI(t, "backup", "--addr", source.HTTP(), dir), 1, "not a regular file")
	harness.MustCLI(t, "backup", "--addr", source.HTTP(), file)
	whole, err := os.ReadFile(file)
	must.Succeed(t, err)

	altered := []byte(string(whole))
	altered[len(altered)/2] ^= 1
	for _, damaged := range [][]byte{whole[:len(whole)-1], altered, nil} {
		proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(damaged) }))
		fails(t, harness.CLI(t, "backup", "--addr", proxy.URL, file), 1, file)
		proxy.Close()
		fails(t, harness.CLI(t, "restore", "--data-dir", target.DataDir, harness.WriteFile(t, "damaged", string(damaged))), 1, "damaged")
	}
	if left, err := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("failed backups left %v (%v)", left, err)
	}

	fails(t, harness.CLI(t, "restore", "--data-dir", source.DataDir, file), 1, "not empty")
	harness.MustCLI(t, "restore", "--data-dir", target.DataDir, file)
	target.Restart()
	holds(t, target, "saved")
}

func TestVerifyFailsWhenReplicasDiffer(t *testing.T) {
	t.Parallel()
	diverged := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"index":7,"replicas":[{"node_id":"a","digest":"1"},{"node_id":"b","error":"unreachable"},{"node_id":"c","digest":"2"}]}`)
	}))
	defer diverged.Close()
	fails(t, harness.CLI(t, "verify", "--addr", diverged.URL), 1, "differ at index 7")
}
