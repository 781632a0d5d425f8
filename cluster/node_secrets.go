package cluster

import "errors"

// SetSecrets replaces Config.Secrets in a node that was opened with some. If one is dropped,
// all connections to other nodes are made anew, so that none outlives the secret that let it in.
func (n *Node) SetSecrets(secrets [][]byte) error {
	if len(secrets) == 0 || len(n.cfg.Secrets) == 0 {
		return errors.New("the cluster secret cannot be turned on or off while the node runs")
	}
	return errors.Join(n.network.SetSecrets(secrets), n.gossip.SetSecrets(secrets))
}
