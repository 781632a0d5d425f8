package main

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"trivet/cmd/trivet/settings"
	"trivet/transport/httpguard"
	"trivet/transport/listener"
)

type addressSettings struct {
	Bind     string `default:"127.0.0.1" placeholder:"HOST" help:"Address of every port that names no host of its own."`
	Insecure bool   `help:"Let ports off loopback go without authentication. Whoever reaches them can then change all data and run commands on the nodes."`

	FaktoryAddr         settings.Address `default:":7419" help:"Faktory protocol: host:port, :port or off."`
	DflockdAddr         settings.Address `default:":6388" help:"dflockd protocol, as in its specification: host:port, :port or off."`
	DflockdReleasedAddr settings.Address `default:":6389" help:"dflockd protocol, as its released clients speak it: host:port, :port or off."`
	ZtickAddr           settings.Address `default:":5678" help:"ztick protocol: host:port, :port or off."`
	HTTPAddr            settings.Address `default:":7420" help:"HTTP: host:port, :port or off."`
	RaftAddr            settings.Address `default:":7421" help:"Raft and forwarding between nodes: host:port or :port."`
	GossipAddr          settings.Address `default:":7422" help:"Gossip between nodes, over TCP and UDP: host:port or :port."`

	Advertise           string `placeholder:"HOST" help:"Name or address at which other nodes reach this one, if not the bound one."`
	AdvertiseRaftPort   uint16 `default:"0" placeholder:"PORT" help:"Raft port that other nodes dial. 0 for the bound one."`
	AdvertiseGossipPort uint16 `default:"0" placeholder:"PORT" help:"Gossip port that other nodes dial. 0 for the bound one."`
}

type clientSettings struct {
	MaxConnections int           `default:"20000" help:"Connections that each port takes; one more is closed at once. 0 for no limit."`
	RequestTimeout time.Duration `default:"23s" help:"Time allowed from a request's first byte to its last. Idle connections have no limit."`
	WriteTimeout   time.Duration `default:"5s" help:"How long a client may leave a reply unread before it is dropped."`
	TLSCert        string        `placeholder:"FILE" help:"PEM certificate chain. It turns on TLS for clients, and SIGHUP reloads it."`
	TLSKey         string        `placeholder:"FILE" help:"PEM key of the certificate."`
	Plaintext      []string      `placeholder:"PORT" help:"Ports that stay without TLS despite a certificate, by name: http, faktory, dflockd and so on."`
}

// port is a place where a protocol wants to listen.
type port struct {
	name          string // as in its flag: "faktory" for --faktory-addr
	addr          settings.Address
	http          bool   // it is for serveHTTP, not serve
	authenticated bool   // its clients must prove who they are
	authSetting   string // what turns that on, for the error message
}

// tidyHosts drops the brackets of an IPv6 address, and refuses a port where a host is wanted.
func (s *addressSettings) tidyHosts() error {
	for _, host := range []struct {
		flag  string
		value *string
	}{{"bind", &s.Bind}, {"advertise", &s.Advertise}} {
		if _, _, err := net.SplitHostPort(*host.value); err == nil {
			return fmt.Errorf("--%s takes a host without a port, not %s; each port has a setting of its own", host.flag, *host.value)
		}
		*host.value = strings.Trim(*host.value, "[]")
	}
	return nil
}

// check applies the rule that only loopback may go without authentication.
func (s *addressSettings) check(wanted port) error {
	if wanted.addr == settings.Off {
		return nil
	}
	addr := wanted.addr.On(s.Bind)
	resolved, err := net.ResolveTCPAddr("tcp", addr)
	if err != nil {
		return fmt.Errorf("%s port: %w (see --bind and --%[1]s-addr)", wanted.name, err)
	}
	if resolved.IP.IsLoopback() || wanted.authenticated || s.Insecure {
		return nil
	}
	return fmt.Errorf("%s port %s is not on loopback and has no authentication: set %s, change --%[1]s-addr, or pass --insecure",
		wanted.name, addr, wanted.authSetting)
}

// checkPorts covers the nodes' own ports as well as the clients'.
func (p *process) checkPorts() error {
	addrs := &p.settings.Addrs
	peers := []port{{name: "raft", addr: addrs.RaftAddr}, {name: "gossip", addr: addrs.GossipAddr}}
	for i, peer := range peers {
		if peer.addr == settings.Off {
			return fmt.Errorf("--%s-addr cannot be off, as even one node is a cluster; 127.0.0.1:0 keeps it private", peer.name)
		}
		peers[i].authenticated, peers[i].authSetting = p.cluster.Secret != nil, "--cluster-secret-file"
	}
	for _, wanted := range slices.Concat(p.ports, peers) {
		if err := addrs.check(wanted); err != nil {
			return err
		}
	}
	for _, name := range p.settings.Clients.Plaintext {
		if !slices.ContainsFunc(p.ports, func(known port) bool { return known.name == name }) {
			return fmt.Errorf("--plaintext: no port for clients is called %q", name)
		}
	}
	return nil
}

// openPort is a bound port of either kind.
type openPort interface {
	Addr() net.Addr
	Drain(ctx context.Context)
}

func (p *process) bind(wanted port) (openPort, error) {
	clients := &p.settings.Clients
	cfg := listener.Config{
		Name:           wanted.name,
		Addr:           wanted.addr.On(p.settings.Addrs.Bind),
		MaxConns:       clients.MaxConnections,
		RequestTimeout: clients.RequestTimeout,
		WriteTimeout:   clients.WriteTimeout,
		Logger:         p.logger,
	}
	if !slices.Contains(clients.Plaintext, wanted.name) {
		cfg.TLS = p.tls
	}
	if wanted.http {
		return listener.ListenHTTP(cfg)
	}
	return listener.Listen(cfg)
}

// serve gives the connections of the named port to handler, unless the port is off.
func (p *process) serve(name string, handler listener.Handler) {
	if open, ok := p.open[name].(*listener.Listener); ok {
		p.background(func(context.Context) error {
			open.Serve(handler)
			return nil
		})
	}
}

// serveHTTP is serve for a port that speaks HTTP. The handler must apply p.guard.
func (p *process) serveHTTP(name string, handler http.Handler) {
	if open, ok := p.open[name].(*listener.HTTPPort); ok {
		p.background(func(context.Context) error { return open.Serve(handler) })
	}
}

// guard knows the names under which HTTP clients may reach this node.
func (p *process) guard() httpguard.Guard {
	addrs := &p.settings.Addrs
	hostname, _ := os.Hostname() // an empty name admits nothing more
	bound, _, _ := net.SplitHostPort(string(addrs.HTTPAddr))
	return httpguard.Guard{Hosts: append([]string{hostname, bound, addrs.Bind, addrs.Advertise}, p.settings.Protocols.HTTP.Hosts...)}
}

// advertisedHTTP returns the HTTP address for member lists, or "" if the port is off.
func (p *process) advertisedHTTP() string {
	open, ok := p.open[httpPort]
	if !ok {
		return ""
	}
	host, number, _ := net.SplitHostPort(open.Addr().String())
	if ip, advertised := net.ParseIP(host), p.settings.Addrs.Advertise; advertised != "" && !ip.IsLoopback() {
		host = advertised
	}
	return net.JoinHostPort(host, number)
}
