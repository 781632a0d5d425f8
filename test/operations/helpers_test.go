// Package operations_test does to real processes what an operator would, and what befalls one.
package operations_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"trivet/test/harness"
)

// longCommitWait makes an error mean a refusal, and never just a busy machine.
var longCommitWait = harness.Flags("--commit-wait", "25s")

// waitMembers waits until n sees exactly these members. A name in brackets has no vote.
func waitMembers(t *testing.T, n *harness.Node, want ...string) []harness.Member {
	t.Helper()
	var members []harness.Member
	harness.Eventually(t, "the members", func() error {
		status, err := n.Status()
		members = status.Members
		var got []string
		for _, m := range members {
			if !m.Voter {
				m.NodeID = "(" + m.NodeID + ")"
			}
			got = append(got, m.NodeID)
		}
		if err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("%s sees %v, want %v", n.Name, got, want)
		}
		return err
	})
	return members
}

func verify(t *testing.T, n *harness.Node) {
	t.Helper()
	harness.MustCLI(t, "verify", "--addr", n.HTTP())
}

// requireExit waits for a node to stop by itself, and to say why.
func requireExit(t *testing.T, n *harness.Node, reason string) {
	t.Helper()
	if code := n.WaitExit(); code == 0 || !strings.Contains(n.Log(), reason) {
		t.Fatalf("%s exited with %d, and should have said %q", n.Name, code, reason)
	}
}
