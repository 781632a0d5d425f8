package operations_test

import (
	"crypto/tls"
	"net"
	"strconv"
	"testing"
	"time"

	"trivet/cluster/peer"
	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/traffic"
)

func TestWithoutTheSecretNobodyJoinsForwardsOrReads(t *testing.T) {
	t.Parallel()
	secret := func(text string) []string {
		return []string{"--cluster-secret-file", harness.WriteFile(t, "secret", text)}
	}
	c := harness.Start(t, 3, harness.Flags(secret("the secret that all three share")...))
	load := traffic.Start(t, c.Followers()[0])
	var strangers []*harness.Node
	for _, flags := range [][]string{nil, secret("a secret that is not the right one")} {
		stranger := c.NewNode(func(n *harness.Node) { n.Flags = flags })
		stranger.Start()
		strangers = append(strangers, stranger)
	}
	for _, stranger := range strangers {
		stranger.WaitLog("waiting to join")
	}
	leader := c.Nodes[0]
	leader.WaitLog("gossip failed")
	members := waitMembers(t, leader, "n1", "n2", "n3")
	load.Check(leader)

	// A greeting that names the right node is answered only on a cluster that has no secret.
	open := harness.Start(t, 1).Nodes[0]
	if err := greet(t, open, waitMembers(t, open, "n1")[0], nil); err != nil {
		t.Fatalf("the greeting is wrong, so the checks below prove nothing: %v", err)
	}
	for name, config := range map[string]*tls.Config{"plain": nil, "TLS without a certificate": {InsecureSkipVerify: true}} {
		if greet(t, leader, members[0], config) == nil {
			t.Errorf("%s: the peer port answered", name)
		}
	}
}

func greet(t *testing.T, n *harness.Node, as harness.Member, config *tls.Config) error {
	t.Helper()
	conn, err := net.Dial("tcp", net.JoinHostPort(n.Host, "7421"))
	must.Succeed(t, err)
	defer conn.Close()
	must.Succeed(t, conn.SetDeadline(time.Now().Add(harness.Timeout)))
	if config != nil {
		conn = tls.Client(conn, config)
	}
	id, err := strconv.ParseUint(as.RaftID, 16, 64)
	if err != nil {
		t.Fatal(err)
	}
	if err := peer.WriteJSON(conn, map[string]any{"service": peer.Request, "to": id}); err != nil {
		return err
	}
	_, err = peer.ReadJSON[struct{}](conn)
	return err
}
