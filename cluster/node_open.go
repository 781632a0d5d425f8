package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strconv"
	"time"

	"trivet/cluster/consensus"
	"trivet/cluster/outbox"
	"trivet/cluster/peer"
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
	for _, step := range []func() error{n.openStore, n.openPorts, n.openRaft} {
		if err := step(); err != nil {
			return nil, err
		}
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

func (n *Node) openStore() (err error) {
	if n.store, err = store.Open(n.cfg.DataDir); err != nil {
		return err
	}
	n.closers = append(n.closers, n.store.Close)
	if n.identity, err = n.store.Identity(); err != nil {
		return n.aboutDataDir(err)
	}
	if n.identity.Rebuilding {
		return n.aboutDataDir(errors.New("a restore or recovery was interrupted; run it again"))
	}
	machine, _, err := n.store.Snapshots.Load()
	if err != nil {
		return n.aboutDataDir(err)
	}
	if err := n.updateIdentity(func(id *store.Identity) { id.Boot++ }); err != nil {
		return n.aboutDataDir(err)
	}
	n.origin = fsm.Origin{Node: n.identity.Node, Boot: n.identity.Boot}
	n.outbox = outbox.New(n.origin, n.cfg.CommitWait, n.cfg.ObserveCommit)
	n.room = n.newRoom()
	n.replica = &replica{
		origin: n.origin, outbox: n.outbox, room: n.room, events: &n.events, logger: n.logger,
		halt: n.halt, eventsLost: n.eventsLost, levelReached: n.levelReached,
	}
	n.replica.start(machine)
	Post(n, n.introduction())
	return nil
}

func (n *Node) aboutDataDir(err error) error {
	return fmt.Errorf("data directory %s: %w", n.cfg.DataDir, err)
}

func (n *Node) openPorts() error {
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

	self, err := n.card(socket.Addr().(*net.TCPAddr), gossipPort.GetAutoBindPort())
	if err != nil {
		return err
	}
	n.directory = peer.NewDirectory(self, n.identity.Peers)
	if n.network, err = peer.NewNetwork(socket, n.directory, n.cfg.Secrets, n.logger); err != nil {
		return err
	}
	if err := n.refuseCopiedDirectory(); err != nil {
		return err
	}
	if n.gossip, err = peer.StartGossip(gossipPort, n.directory, n.cfg.Secrets, n.logger); err != nil {
		return err
	}
	n.closers[len(n.closers)-1] = n.gossip.Close // gossip has taken the port over
	return nil
}

// card works out the addresses that peers are told.
func (n *Node) card(bound *net.TCPAddr, gossipPort int) (peer.Card, error) {
	host := cmp.Or(n.cfg.AdvertiseHost, reachableIP(bound.IP).String())
	gossipHost, httpAddr := host, n.cfg.HTTPAddr
	if own, _, _ := net.SplitHostPort(n.cfg.GossipAddr); n.cfg.AdvertiseHost == "" && !isWildcard(own) {
		gossipHost = own
	}
	gossipPort = cmp.Or(n.cfg.AdvertiseGossipPort, gossipPort)
	gossip, err := net.ResolveUDPAddr("udp", net.JoinHostPort(gossipHost, strconv.Itoa(gossipPort)))
	if err != nil {
		return peer.Card{}, fmt.Errorf("advertised address: %w", err)
	}
	if own, port, err := net.SplitHostPort(httpAddr); err == nil && isWildcard(own) {
		httpAddr = net.JoinHostPort(host, port)
	}
	return peer.Card{
		Node: n.origin.Node, Boot: n.origin.Boot, Name: n.cfg.Name, Cluster: n.identity.Cluster,
		Raft:   net.JoinHostPort(host, strconv.Itoa(cmp.Or(n.cfg.AdvertiseRaftPort, bound.Port))),
		Gossip: gossip.String(),
		HTTP:   httpAddr,
	}, nil
}

func isWildcard(host string) bool { return host == "" || net.ParseIP(host).IsUnspecified() }

// reachableIP replaces a wildcard with the first address that other machines could use.
func reachableIP(bound net.IP) net.IP {
	if !bound.IsUnspecified() {
		return bound
	}
	addrs, _ := net.InterfaceAddrs() // with none, loopback is all there is
	for _, addr := range addrs {
		if network, ok := addr.(*net.IPNet); ok && network.IP.IsGlobalUnicast() {
			return network.IP
		}
	}
	return net.IPv4(127, 0, 0, 1)
}

// refuseCopiedDirectory stops a copy of a running node's directory, which would vote in its name.
func (n *Node) refuseCopiedDirectory() error {
	for _, card := range n.identity.Peers {
		if card.Node != n.origin.Node || card.Raft == n.directory.Self().Raft {
			continue
		}
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		conn, err := n.network.DialCard(ctx, card, peer.Request)
		cancel()
		if err == nil {
			_ = conn.Close()
			return n.aboutDataDir(fmt.Errorf("it is a copy of that of node %s, which is running at %s", card.Name, card.Raft))
		}
	}
	return nil
}

func (n *Node) openRaft() (err error) {
	n.raft, err = consensus.Open(consensus.Config{
		Self: n.origin.Node, Founders: n.identity.Founders,
		Store: n.store, Network: n.network, Replica: n.replica,
		ElectionTimeout: n.cfg.ElectionTimeout, TrailingEntries: n.cfg.TrailingEntries,
		Logger: n.logger, Fail: n.fail,
	})
	if err != nil {
		return n.aboutDataDir(err)
	}
	n.contact.syncTime = n.raft.SyncTime
	return nil
}
