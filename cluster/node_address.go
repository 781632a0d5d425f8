package cluster

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"strconv"
	"time"

	"trivet/cluster/peer"
	"trivet/cluster/store"
)

// cardOf works out the addresses that peers are told.
func cardOf(cfg Config, identity store.Identity, bound *net.TCPAddr, gossipPort int) (peer.Card, error) {
	host := cmp.Or(cfg.AdvertiseHost, reachableIP(bound.IP).String())
	gossipHost, httpAddr := host, cfg.HTTPAddr
	if own, _, _ := net.SplitHostPort(cfg.GossipAddr); cfg.AdvertiseHost == "" && !isWildcard(own) {
		gossipHost = own
	}
	gossipPort = cmp.Or(cfg.AdvertiseGossipPort, gossipPort)
	gossip, err := net.ResolveUDPAddr("udp", net.JoinHostPort(gossipHost, strconv.Itoa(gossipPort)))
	if err != nil {
		return peer.Card{}, fmt.Errorf("advertised address: %w", err)
	}
	if own, port, err := net.SplitHostPort(httpAddr); err == nil && isWildcard(own) {
		httpAddr = net.JoinHostPort(host, port)
	}
	return peer.Card{
		Node: identity.Node, Boot: identity.Boot, Name: cfg.Name, Cluster: identity.Cluster,
		Raft:   net.JoinHostPort(host, strconv.Itoa(cmp.Or(cfg.AdvertiseRaftPort, bound.Port))),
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
func refuseCopiedDirectory(network *peer.Network, self peer.Card, remembered []peer.Card) error {
	for _, card := range remembered {
		if card.Node != self.Node || card.Raft == self.Raft {
			continue
		}
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		conn, err := network.DialCard(ctx, card, peer.Request)
		cancel()
		if err == nil {
			_ = conn.Close()
			return fmt.Errorf("it is a copy of that of node %s, which is running at %s", card.Name, card.Raft)
		}
	}
	return nil
}
