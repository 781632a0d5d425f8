package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/url"
	"slices"
	"time"

	"trivet/transport/tunnel"
)

// ErrUnauthenticated means that the proxy would open a port to the network on which a node asks for no password.
var ErrUnauthenticated = errors.New("is not on loopback")

// route is the node in use, from when it was chosen until another is. It never changes.
type route struct {
	node    *node
	contact *contact
	status  tunnel.Status
	link    *tunnel.Link    // nil if the node can only be relayed to
	left    context.Context // ends when the proxy stops using this route
	leave   context.CancelFunc
}

// update makes a change to what is known of the nodes, and then reviews the route.
func (p *Proxy) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	p.reviewCluster()

	var nodes []*node
	var healths []health
	current := -1
	for _, n := range p.nodes {
		if n.contact == nil || p.refuses(n) {
			continue
		}
		if p.route != nil && p.route.contact == n.contact {
			current = len(nodes)
		}
		nodes, healths = append(nodes, n), append(healths, p.healthOf(n))
	}
	chosen := choose(healths, current)
	if current >= 0 && chosen != current && !healths[current].answers {
		p.route.contact.end()
	}
	switch {
	case chosen < 0:
		p.reroute(nil)
	case chosen != current || healths[chosen].resumable != (p.route.link != nil):
		p.reroute(nodes[chosen])
	}
	if chosen >= 0 && healths[chosen].ready && healths[chosen].answers {
		p.outages.ready()
		p.cluster = cmp.Or(p.cluster, nodes[chosen].contact.status.Cluster)
		p.clusterResumes = p.clusterResumes || healths[chosen].resumable
	}
}

// reviewCluster needs p.mu. A restore makes a new cluster at the old addresses. The proxy follows once
// the old one has long been silent, but without its clients, whose locks and writes the new one may lack.
func (p *Proxy) reviewCluster() {
	successor := false
	for _, n := range p.nodes {
		switch {
		case n.contact == nil:
		case p.cluster == "" || n.contact.status.Cluster == p.cluster || n.contact.link == nil:
			p.clusterHeardAt = time.Now()
		case !n.learned && n.contact.status.Ready:
			successor = true
		}
	}
	if !successor || time.Since(p.clusterHeardAt) < clusterSilence {
		return
	}
	p.cfg.Logger.Warn("another cluster has taken the place of the old one; closing all clients", "old_cluster", p.cluster)
	p.cluster, p.clusterResumes = "", false
	p.discardSessions()
	for addr, n := range p.nodes {
		if n.learned {
			n.stop()
			delete(p.nodes, addr)
		}
	}
}

// resumes needs p.mu. A cluster's feature level never falls, whatever a node says that has only just started.
func (p *Proxy) resumes(n *node) bool {
	return n.contact.link != nil && (n.contact.status.Resumable || p.clusterResumes)
}

// healthOf needs p.mu.
func (p *Proxy) healthOf(n *node) health {
	status, since := n.contact.status, time.Duration(math.MaxInt64)
	if !n.readinessAt.IsZero() {
		since = time.Since(n.readinessAt)
	}
	return health{
		answers: n.contact.silence() < silenceLimit, ready: status.Ready, leaving: status.Leaving,
		resumable: p.resumes(n), levelUnknown: n.contact.link != nil && !p.resumes(n) && !status.Ready,
		steady: status.Steady, since: since, lot: n.lot,
	}
}

// reroute needs p.mu.
func (p *Proxy) reroute(to *node) {
	old := p.route
	if old == nil && to == nil {
		return
	}
	if old != nil {
		old.leave()
	}
	close(p.changed)
	p.changed = make(chan struct{})
	if to == nil {
		p.route = nil
		p.moveSessions(nil)
		p.cfg.Logger.Warn("no node answers; clients wait")
		return
	}

	r := &route{node: to, contact: to.contact, status: to.contact.status}
	r.left, r.leave = context.WithCancel(context.Background())
	if p.resumes(to) {
		r.link = to.contact.link
	}
	p.route, p.routed = r, true
	moved := p.moveSessions(r.link)
	if r.link == nil {
		p.cfg.Logger.Info("relaying to a node; below feature level 3 connections end with it", "node", r.status.Name, "addr", to.url.Host)
		return
	}
	p.cfg.Logger.Info("using a node", "node", r.status.Name, "addr", to.url.Host, "connections_moved", moved)
}

// refuses needs p.mu. It reports whether a node must not be used, and says why.
func (p *Proxy) refuses(n *node) bool {
	status := n.contact.status
	if n.contact.link != nil && p.cluster != "" && status.Cluster != p.cluster {
		if status.Cluster != "" { // else it has yet to join
			p.warn("not using a node of another cluster", "addr", n.url.Host, "cluster", status.Cluster)
		}
		return true
	}
	for _, name := range p.cfg.Exposed {
		port, open := status.Ports[name]
		if !open || port.Authenticated {
			continue
		}
		lack := "has no authentication there"
		if n.contact.link == nil {
			lack = "is too old to say whether it has authentication there"
		}
		err := fmt.Errorf("the proxy's %s port %w, and node %s %s: give the nodes a password, change --%[1]s-addr, or pass --insecure",
			name, ErrUnauthenticated, n.url.Host, lack)
		if p.routed {
			p.warn("not using a node", "cause", err)
		} else {
			select {
			case p.unsafe <- err:
			default:
			}
		}
		return true
	}
	return false
}

// followMembers needs p.mu. It watches the members that the node in use names, and no longer those that it does not.
func (p *Proxy) followMembers(ctx context.Context) {
	if p.route == nil || !p.route.contact.status.Ready || p.route.contact.link == nil {
		return
	}
	status := p.route.contact.status
	wanted := maps.Clone(status.Members)
	for _, n := range p.nodes {
		if !n.learned && n.contact != nil {
			delete(wanted, n.contact.status.ID) // a configured address leads to it already
		}
	}
	addrs := slices.Collect(maps.Values(wanted))
	for addr, n := range p.nodes {
		if n.learned && n != p.route.node && !slices.Contains(addrs, addr) {
			n.stop()
			delete(p.nodes, addr)
		}
	}
	for _, addr := range addrs {
		if p.nodes[addr] == nil {
			p.cfg.Logger.Info("learned of a member", "addr", addr)
			p.addNode(ctx, &url.URL{Scheme: p.route.node.url.Scheme, Host: addr}, true)
		}
	}
}

// Ready returns nil if the node in use is ready, or else why not.
func (p *Proxy) Ready() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.stopping:
		return errors.New("shutting down")
	case p.route == nil || p.route.contact.silence() >= silenceLimit:
		return errNoNode
	case !p.route.contact.status.Ready:
		return errors.New("no node is ready")
	default:
		return nil
	}
}

// Retire turns the proxy unready. It goes on serving.
func (p *Proxy) Retire() { p.update(func() { p.stopping = true }) }
