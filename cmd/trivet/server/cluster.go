package server

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/alecthomas/kong"

	"trivet/cluster"
	"trivet/cmd/trivet/settings"
	"trivet/fsm/op"
)

type clusterSettings struct {
	NodeID          string   `group:"Node" placeholder:"NAME" help:"Name of this node, unique in its cluster. The default is the host's name."`
	StaleReads      bool     `group:"Node" help:"Answer reads from the local replica without asking the leader. They may then return old data."`
	MaxFeatureLevel op.Level `group:"Node" default:"0" placeholder:"N" help:"Hold the cluster's feature level at or below this, so that an upgrade can be rolled back. 0 for this build's highest."`

	Join                    []string `group:"Cluster" placeholder:"HOST[:PORT]" help:"Nodes to gossip with. The list may include this node, and the port defaults to its gossip port."`
	BootstrapExpect         int      `group:"Cluster" default:"0" placeholder:"N" help:"Found a cluster once this many new nodes have met. With 0, a node joins an existing cluster, or stands alone if it has no nodes to join."`
	Replica                 bool     `group:"Cluster" help:"Join as a read replica, which never votes or leads."`
	ClusterSecretFile       string   `group:"Cluster" placeholder:"FILE" help:"File with a secret of 16 bytes or more that all nodes share. It turns on mutual TLS between them and encrypts gossip. SIGHUP reloads it."`
	ClusterSecondSecretFile string   `group:"Cluster" placeholder:"FILE" help:"File with a secret that is accepted too, while the secret is being changed. It may be empty or missing. SIGHUP reloads it."`

	ShedClientsAfter time.Duration `group:"Cluster" default:"0s" help:"Disconnect clients once this node has been cut off or far behind for so long, so that they dial again and reach another. They keep their locks. 0 for never."`

	ElectionTimeout time.Duration `group:"Tuning" default:"${election_timeout}" help:"Silence from the leader after which a node may call an election."`
	CommitWait      time.Duration `group:"Tuning" default:"${commit_wait}" help:"How long a command waits for a leader and a majority before it gets an error."`
	ClockTolerance  time.Duration `group:"Tuning" default:"${clock_tolerance}" help:"How far the leader's wall clock may be from the majority's."`

	HandOverTimeout time.Duration `group:"Stopping" default:"${hand_over_timeout}" help:"How long a leader lets scheduled runs finish before it hands over."`
}

// peerSettings say where nodes reach each other.
type peerSettings struct {
	RaftAddr   settings.Address `default:":7421" help:"Raft and forwarding between nodes: host:port or :port."`
	GossipAddr settings.Address `default:":7422" help:"Gossip between nodes, over TCP and UDP: host:port or :port."`

	Advertise           string `placeholder:"HOST" help:"Name or address at which other nodes reach this one, if not the bound one."`
	AdvertiseRaftPort   uint16 `default:"0" placeholder:"PORT" help:"Raft port that other nodes dial. 0 for the bound one."`
	AdvertiseGossipPort uint16 `default:"0" placeholder:"PORT" help:"Gossip port that other nodes dial. 0 for the bound one."`
}

func clusterDefaults() kong.Vars {
	return kong.Vars{
		"election_timeout":  fmt.Sprint(cluster.DefaultElectionTimeout),
		"commit_wait":       fmt.Sprint(cluster.DefaultCommitWait),
		"clock_tolerance":   fmt.Sprint(cluster.DefaultClockTolerance),
		"hand_over_timeout": fmt.Sprint(cluster.DefaultHandOverTimeout),
	}
}

// configure checks the settings and puts them into cfg.
func (s *clusterSettings) configure(cfg *cluster.Config, bind string, peers *peerSettings) error {
	if err := s.check(); err != nil {
		return err
	}
	secrets, err := s.readSecrets()
	if err != nil {
		return err
	}
	cfg.Name = s.NodeID
	cfg.RaftAddr = peers.RaftAddr.On(bind)
	cfg.GossipAddr = peers.GossipAddr.On(bind)
	cfg.AdvertiseHost = peers.Advertise
	cfg.AdvertiseRaftPort = int(peers.AdvertiseRaftPort)
	cfg.AdvertiseGossipPort = int(peers.AdvertiseGossipPort)
	cfg.Join = s.Join
	cfg.BootstrapExpect = s.BootstrapExpect
	cfg.Replica = s.Replica
	cfg.Secrets = secrets
	cfg.StaleReads = s.StaleReads
	cfg.MaxLevel = s.MaxFeatureLevel
	cfg.ElectionTimeout = s.ElectionTimeout
	cfg.CommitWait = s.CommitWait
	cfg.ClockTolerance = s.ClockTolerance
	cfg.HandOverTimeout = s.HandOverTimeout
	return nil
}

// attach is called once the node is open, like a service's.
func (s *clusterSettings) attach(p *process) {
	if s.ClusterSecretFile != "" {
		p.onReload("cluster secret", func() error {
			secrets, err := s.readSecrets()
			if err != nil {
				return err
			}
			return p.node.SetSecrets(secrets)
		})
	}
	if s.ShedClientsAfter > 0 {
		p.background(func(ctx context.Context) error {
			p.shedClients(ctx, s.ShedClientsAfter)
			return nil
		})
	}
}

// check also tidies the list of nodes and fills in the name.
func (s *clusterSettings) check() (err error) {
	s.Join, err = settings.Dialed("join", s.Join)
	if err != nil {
		return err
	}
	if s.NodeID == "" {
		hostname, err := os.Hostname()
		if err != nil {
			return fmt.Errorf("set --node-id, since the host's name is unknown: %w", err)
		}
		s.NodeID = hostname
	}
	if 0 < s.ShedClientsAfter && s.ShedClientsAfter < minShedAfter {
		return fmt.Errorf("--shed-clients-after must be 0, or at least %v", minShedAfter)
	}
	if s.MaxFeatureLevel > op.MaxLevel {
		return fmt.Errorf("--max-feature-level is %d, but this build's highest is %d", s.MaxFeatureLevel, op.MaxLevel)
	}
	return cmp.Or(
		aboveZero("election-timeout", s.ElectionTimeout),
		aboveZero("commit-wait", s.CommitWait),
		aboveZero("clock-tolerance", s.ClockTolerance),
		aboveZero("hand-over-timeout", s.HandOverTimeout),
	)
}

func (s *peerSettings) tidy() (err error) {
	s.Advertise, err = settings.Host("advertise", s.Advertise)
	if net.ParseIP(s.Advertise).IsUnspecified() {
		return fmt.Errorf("--advertise must be an address that other nodes can dial, not %s", s.Advertise)
	}
	return err
}

func (s *peerSettings) ports() []port {
	return []port{{name: "raft", addr: s.RaftAddr}, {name: "gossip", addr: s.GossipAddr}}
}

// check holds the nodes' own ports to the same rule as the clients'.
func (s *peerSettings) check(addrs *addressSettings, hasSecret bool) error {
	for _, peer := range s.ports() {
		if peer.addr == settings.Off {
			return fmt.Errorf("--%s-addr cannot be off, as even one node is a cluster; 127.0.0.1:0 keeps it private", peer.name)
		}
		peer.authenticated, peer.authSetting = hasSecret, "--cluster-secret-file"
		if err := addrs.check(peer); err != nil {
			return err
		}
	}
	return nil
}
