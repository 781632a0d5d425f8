package cluster

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"trivet/cluster/consensus"
	"trivet/cluster/join"
	"trivet/cluster/outbox"
	"trivet/cluster/peer"
	"trivet/cluster/rpc"
	"trivet/cluster/store"
	"trivet/fsm"
)

// Open checks and loads the data directory and binds the peer ports. The
// caller must then call Run, which also releases them.
func Open(cfg Config) (_ *Node, err error) {
	cfg = cfg.withDefaults()
	if err := cfg.validate(); err != nil {
		return nil, err
	}
	n := &Node{cfg: cfg, failure: make(chan error, 1)}
	n.logger = n.logFilter.wrap(cfg.Logger)
	defer func() {
		if err != nil {
			err = errors.Join(err, n.release())
		}
	}()
	identity, err := n.openStore()
	if err != nil {
		return nil, err
	}
	if err := n.openPorts(identity); err != nil {
		return nil, err
	}
	if err := n.openRaft(identity); err != nil {
		return nil, err
	}
	return n, nil
}

// release undoes the steps of Open, last first.
func (n *Node) release() error {
	n.logFilter.close()
	var err error
	for _, undo := range slices.Backward(n.closers) {
		if closeErr := undo(); !errors.Is(closeErr, net.ErrClosed) {
			err = errors.Join(err, closeErr)
		}
	}
	return err
}

// openStore loads the replica, and returns the identity of this start.
func (n *Node) openStore() (identity store.Identity, err error) {
	n.store, err = store.Open(n.cfg.DataDir)
	if err != nil {
		return identity, err
	}
	n.closers = append(n.closers, n.store.Close)
	identity, err = n.store.Identity()
	if err != nil {
		return identity, n.aboutDataDir(err)
	}
	if identity.Rebuilding {
		return identity, n.aboutDataDir(errors.New("a restore or recovery was interrupted; run it again"))
	}
	machine, _, err := n.store.Snapshots.Load()
	if err != nil {
		return identity, n.aboutDataDir(err)
	}
	identity.Boot++
	if err := n.store.SetIdentity(identity); err != nil {
		return identity, n.aboutDataDir(err)
	}
	n.origin = fsm.Origin{Node: identity.Node, Boot: identity.Boot}
	n.outbox = outbox.New(n.origin, n.cfg.CommitWait, n.cfg.ObserveCommit)
	n.room = n.newCapacityTracker()
	n.replica = &replica{
		origin: n.origin, outbox: n.outbox, room: n.room, events: &n.events, logger: n.logger,
		halt: n.halt, eventsLost: n.eventsLost, levelReached: n.levelReached,
	}
	n.replica.start(machine)
	Post(n, n.introduction())
	return identity, nil
}

func (n *Node) aboutDataDir(err error) error {
	return fmt.Errorf("data directory %s: %w", n.cfg.DataDir, err)
}

func (n *Node) openPorts(identity store.Identity) error {
	socket, err := net.Listen("tcp", n.cfg.RaftAddr)
	if err != nil {
		return fmt.Errorf("raft port: %w", err)
	}
	n.closers = append(n.closers, socket.Close)
	gossipPort, err := peer.ListenGossip(n.cfg.GossipAddr, n.logger)
	if err != nil {
		return err
	}
	n.closers = append(n.closers, gossipPort.Shutdown)

	self, err := cardOf(n.cfg, identity, socket.Addr().(*net.TCPAddr), gossipPort.GetAutoBindPort())
	if err != nil {
		return err
	}
	n.directory = peer.NewDirectory(self, identity.Peers)
	n.network, err = peer.NewNetwork(socket, n.directory, n.cfg.Secrets, n.logger)
	if err != nil {
		return err
	}
	if err := refuseCopiedDirectory(n.network, self, identity.Peers); err != nil {
		return n.aboutDataDir(err)
	}
	n.gossip, err = peer.StartGossip(gossipPort, n.directory, n.cfg.Secrets, n.logger)
	if err != nil {
		return err
	}
	n.closers[len(n.closers)-1] = n.gossip.Close // gossip has taken the port over
	return nil
}

// openRaft starts Raft, and makes the parts that need it.
func (n *Node) openRaft(identity store.Identity) (err error) {
	n.raft, err = consensus.Open(consensus.Config{
		Self: n.origin.Node, Founders: identity.Founders,
		Store: n.store, Network: n.network, Replica: n.replica,
		ElectionTimeout: n.cfg.ElectionTimeout, TrailingEntries: n.cfg.TrailingEntries,
		Logger: n.logger, Fail: n.fail,
	})
	if err != nil {
		return n.aboutDataDir(err)
	}
	n.contact.syncTime = n.raft.SyncTime
	n.roster = &roster{self: identity.Node, raft: n.raft, replica: n.replica, directory: n.directory, gossip: n.gossip}
	n.peers = &rpc.Endpoint{
		Network: n.network, Directory: n.directory, Answer: n.answer,
		Leader: n.raft.Leader, ElectionWait: n.cfg.CommitWait, LeaderWait: n.cfg.HandOverTimeout + 3*n.cfg.CommitWait,
	}
	n.joiner = join.New(join.Config{
		Seeds: n.cfg.Join, Expect: n.cfg.BootstrapExpect, RequestWait: n.cfg.CommitWait,
		Store: n.store, Directory: n.directory, Gossip: n.gossip, Peers: n.peers, Raft: n.raft,
		Linked: n.contact.isLinked, Introduced: n.replica.introduced.Load,
		Logger: n.logger, Fail: n.fail,
	}, identity)
	return nil
}
