package peer

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"trivet/fsm"
)

const (
	gossipLabel   = "trivet"
	gossipTimeout = time.Second
)

var errForeign = errors.New("it belongs to another cluster")

// Gossip keeps the directory current.
type Gossip struct {
	directory *Directory
	list      *memberlist.Memberlist
	keyring   memberlist.Keyring
	logger    *slog.Logger

	mu    sync.Mutex
	alive map[string]Card // by gossip name
}

// ListenGossip binds the gossip port, for both UDP and TCP.
func ListenGossip(addr string, logger *slog.Logger) (*memberlist.NetTransport, error) {
	bind, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("gossip port: %w", err)
	}
	if bind.IP == nil {
		bind.IP = net.IPv4zero
	}
	transport, err := memberlist.NewNetTransport(&memberlist.NetTransportConfig{
		BindAddrs: []string{bind.IP.String()},
		BindPort:  bind.Port,
		Logger:    memberlistLogger(logger),
	})
	if err != nil {
		return nil, fmt.Errorf("gossip port %s: %w", addr, err)
	}
	return transport, nil
}

// StartGossip takes over a bound transport. It contacts nobody until Meet.
func StartGossip(transport *memberlist.NetTransport, directory *Directory, secrets [][]byte, logger *slog.Logger) (*Gossip, error) {
	self := directory.Self()
	advertised, err := netip.ParseAddrPort(self.Gossip)
	if err != nil {
		return nil, err
	}
	g := &Gossip{directory: directory, logger: logger, alive: map[string]Card{}}
	if excess := largestSize(self) - memberlist.MetaMaxSize; excess > 0 {
		return nil, fmt.Errorf("the node's name and advertised addresses are too long, by %d bytes", excess)
	}

	cfg := memberlist.DefaultLANConfig()
	// Each incarnation has a name of its own, so a node that moves never conflicts with its past.
	cfg.Name = fmt.Sprintf("%v.%d", self.Node, self.Boot)
	cfg.Label, cfg.Transport, cfg.TCPTimeout = gossipLabel, transport, gossipTimeout
	cfg.AdvertiseAddr, cfg.AdvertisePort = advertised.Addr().String(), int(advertised.Port())
	cfg.Delegate, cfg.Events, cfg.Merge, cfg.Alive = gossipHooks{g}, gossipHooks{g}, gossipHooks{g}, gossipHooks{g}
	cfg.Logger = memberlistLogger(logger)
	cfg.Keyring = &g.keyring // an empty one leaves gossip unencrypted
	if err := g.SetSecrets(secrets); err != nil {
		return nil, err
	}
	g.list, err = memberlist.Create(cfg)
	return g, err
}

// largestSize is how long a card can become with these settings. It is the same before
// and after the node joins a cluster, restarts or is wiped, so what starts once always does.
func largestSize(card Card) int {
	card.Node, card.Boot, card.Cluster = math.MaxUint64, 9_999_999, rand.Text()
	text, _ := json.Marshal(card) // a Card always marshals
	return len(text)
}

// Close stops gossiping. It says no goodbye: leaving gossip means nothing to the cluster.
func (g *Gossip) Close() error { return g.list.Shutdown() }

// Republish spreads a change of this node's card.
func (g *Gossip) Republish() {
	// The card changes at once. The only error is that spreading it took longer than this.
	_ = g.list.UpdateNode(time.Millisecond)
}

// Alive returns the peers that gossip believes to be running, in order of ID.
func (g *Gossip) Alive() []fsm.NodeID {
	g.mu.Lock()
	defer g.mu.Unlock()
	ids := map[fsm.NodeID]bool{}
	for _, card := range g.alive {
		ids[card.Node] = true
	}
	delete(ids, g.directory.Self().Node)
	return slices.Sorted(maps.Keys(ids))
}

// Meet contacts each seed at which no live node is known. A seed is a host or a
// host and port, and may resolve to many addresses. The result names those that failed.
func (g *Gossip) Meet(ctx context.Context, seeds []string) error {
	failures := make([]error, len(seeds))
	var attempts sync.WaitGroup
	for i, seed := range seeds {
		attempts.Go(func() { failures[i] = g.meet(ctx, seed) })
	}
	attempts.Wait()
	return errors.Join(failures...)
}

func (g *Gossip) meet(ctx context.Context, seed string) error {
	host, port, err := net.SplitHostPort(seed)
	if err != nil {
		host, port = seed, strconv.Itoa(int(netip.MustParseAddrPort(g.directory.Self().Gossip).Port()))
	}
	ips, err := net.DefaultResolver.LookupHost(ctx, host)
	if err != nil {
		return err
	}
	var failure error
	for _, ip := range ips {
		if addr := net.JoinHostPort(ip, port); !g.knows(addr) {
			if _, err := g.list.Join([]string{addr}); err != nil {
				failure = fmt.Errorf("%s: %w", seed, cause(err))
			}
		}
	}
	return failure
}

// cause strips the list that memberlist wraps even a single error in.
func cause(err error) error {
	if inner := errors.Unwrap(err); inner != nil {
		return inner
	}
	return err
}

func (g *Gossip) knows(addr string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, card := range g.alive {
		if card.Gossip == addr {
			return true
		}
	}
	return false
}

// gossipHooks is what memberlist calls.
type gossipHooks struct{ *Gossip }

func (h gossipHooks) NodeMeta(int) []byte {
	text, _ := json.Marshal(h.directory.Self()) // a Card always marshals
	return text
}

func (gossipHooks) NotifyMsg([]byte)                {}
func (gossipHooks) GetBroadcasts(int, int) [][]byte { return nil }
func (gossipHooks) LocalState(bool) []byte          { return nil }
func (gossipHooks) MergeRemoteState([]byte, bool)   {}
func (h gossipHooks) NotifyJoin(n *memberlist.Node) { h.NotifyUpdate(n) }

func (h gossipHooks) NotifyUpdate(n *memberlist.Node) {
	var card Card
	if json.Unmarshal(n.Meta, &card) != nil {
		return
	}
	h.directory.Learn(card)
	h.mu.Lock()
	defer h.mu.Unlock()
	h.alive[n.Name] = card
}

func (h gossipHooks) NotifyLeave(n *memberlist.Node) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.alive, n.Name)
}

// NotifyAlive checks every node that gossip hears of; NotifyMerge runs only when a node joins.
func (h gossipHooks) NotifyAlive(n *memberlist.Node) error {
	var card Card
	if err := json.Unmarshal(n.Meta, &card); err != nil {
		return err
	}
	if h.directory.foreign(card) {
		h.logger.Warn("refused a node of another cluster", "node", card.Name, "address", card.Raft)
		return errForeign
	}
	return nil
}

func (h gossipHooks) NotifyMerge(nodes []*memberlist.Node) error {
	for _, n := range nodes {
		if err := h.NotifyAlive(n); err != nil {
			return err
		}
	}
	return nil
}
