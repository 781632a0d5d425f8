package faults

import (
	"testing"
	"time"

	"trivet/test/faults/hooks"
	"trivet/test/faults/network"
	"trivet/test/harness"
)

// useProxies puts a proxy in each node's place for the clients. The round is then also
// judged by [workload.CheckUninterrupted]. No partition between nodes keeps a proxy from any of them.
func (r *round) useProxies() {
	for _, n := range r.members {
		proxy := r.cluster.NewProxy(harness.UseBinary(n.Binary))
		if r.network != nil {
			r.network.Attach(proxy)
		}
		proxy.Start()
		proxy.WaitReady()
		r.proxies = append(r.proxies, proxy)
	}
	r.setMembers(r.members)
}

// behindAProxy returns a node that is sure to have clients. Proxies choose theirs at random.
func (s *scene) behindAProxy() []*harness.Node {
	return []*harness.Node{s.cluster.Behind(s.proxies[0])}
}

// cutProxies keeps each proxy from the node that it uses. The nodes see nothing wrong with each other.
func cutProxies(s *scene, meanwhile func()) {
	for _, proxy := range s.proxies {
		s.network.Cut([]*harness.Node{proxy}, []*harness.Node{s.cluster.Behind(proxy)})
	}
	meanwhile()
	s.healNetwork()
}

// deafenProxies lets each proxy send to its node, but not hear from it. So commands take effect, and their replies are lost.
func deafenProxies(s *scene, meanwhile func()) {
	for _, proxy := range s.proxies {
		s.network.Drop([]*harness.Node{s.cluster.Behind(proxy)}, []*harness.Node{proxy}, 100)
	}
	meanwhile()
	s.healNetwork()
}

// delayBehindProxy cuts a proxy from its node, whose last commands reach the leader only after the
// proxy has repeated them elsewhere.
func delayBehindProxy(s *scene, meanwhile func()) {
	const delay = 1700 * time.Millisecond // longer than a proxy waits for a silent node, and shorter than a leader does
	nodes := s.behindAProxy()
	delayed := s.expectLog(nodes[0], hooks.ReportDelay)
	s.changeHooks(nodes[0], func(h *hooks.Settings) { h.NetworkDelay = delay })
	delayed()
	time.Sleep(200 * time.Millisecond) // in which the clients send their next commands
	s.network.Cut(s.proxies, nodes)
	meanwhile()
	s.changeHooks(nodes[0], func(h *hooks.Settings) { h.NetworkDelay = 0 })
	s.healNetwork()
}

// TestFaultsThroughProxies has one fault of each kind. The flag -proxies takes the other tests through proxies too.
func TestFaultsThroughProxies(t *testing.T) {
	network.Need(t)
	r := newRound(t, *firstSeed, 3, hookedBinary(t))
	r.useProxies()
	names := []string{
		"kill-behind-proxies", "pause-behind-proxies", "fill-disk-behind-proxies", "isolate-leader", "deafen-proxies", "rolling-restart", "kill-all",
	}
	if err := r.run(func() {
		for _, i := range r.rand.Perm(len(names)) {
			r.suffer(faultNamed(names[i]))
		}
	}); err != nil {
		t.Error(err)
	}
}
