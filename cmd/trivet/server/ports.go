package server

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"trivet/cmd/trivet/settings"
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
}

type clientSettings struct {
	MaxConnections int           `default:"20000" help:"Connections that each port takes; one more is closed at once. 0 for no limit."`
	RequestTimeout time.Duration `default:"23s" help:"Time allowed from a request's first byte to its last. Idle connections have no limit."`
	WriteTimeout   time.Duration `default:"5s" help:"How long a client may take none of a reply before it is dropped."`
	TLSCert        string        `placeholder:"FILE" help:"PEM certificate chain. It turns on TLS for clients, and SIGHUP reloads it."`
	TLSKey         string        `placeholder:"FILE" help:"PEM key of the certificate."`
	Plaintext      []string      `placeholder:"PORT" help:"Ports that stay without TLS despite a certificate, by name: http, faktory, dflockd and so on."`
}

// port is a place where a service wants to listen.
type port struct {
	name          string // as in its flag: "faktory" for --faktory-addr
	addr          settings.Address
	http          bool   // it is for serveHTTP, not serve
	authenticated bool   // its clients must prove who they are
	authSetting   string // what turns that on, for the error message
}

func (s *addressSettings) tidy() (err error) {
	s.Bind, err = settings.Host("bind", s.Bind)
	return err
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

// clientPorts are the ports on which a process takes clients. Add the wanted ones
// to ports, then call checkPorts, bindPorts, serve or serveHTTP, and drain, in this order.
type clientPorts struct {
	*lifecycle
	addrs   *addressSettings
	clients *clientSettings

	budget *listener.Budget // bounds the requests in memory; nil for no bound
	tls    *tls.Config      // set by loadTLS, if there is a certificate
	ports  []port
	open   map[string]openPort // by name; a port that is off is missing
}

func newClientPorts(addrs *addressSettings, clients *clientSettings, logger *slog.Logger) *clientPorts {
	return &clientPorts{lifecycle: &lifecycle{logger: logger}, addrs: addrs, clients: clients, open: map[string]openPort{}}
}

// checkPorts also makes sure that no port clashes with another, or with the process's other ports.
func (p *clientPorts) checkPorts(others ...port) error {
	if err := refuseClashes(slices.Concat(p.ports, others), p.addrs.Bind); err != nil {
		return err
	}
	for _, wanted := range p.ports {
		if err := p.addrs.check(wanted); err != nil {
			return err
		}
	}
	p.clients.Plaintext = settings.Words(p.clients.Plaintext)
	for i, name := range p.clients.Plaintext {
		p.clients.Plaintext[i] = strings.ToLower(name)
		if !slices.ContainsFunc(p.ports, func(known port) bool { return strings.EqualFold(known.name, name) }) {
			return fmt.Errorf("--plaintext: no port for clients is called %q", name)
		}
	}
	return nil
}

func refuseClashes(ports []port, bind string) error {
	names := map[string]string{}
	for _, wanted := range ports {
		addr := wanted.addr.On(bind)
		if other, taken := names[addr]; taken && wanted.addr != settings.Off && !strings.HasSuffix(addr, ":0") {
			return fmt.Errorf("--%s-addr and --%s-addr are both %s; move one, or turn it off", other, wanted.name, addr)
		}
		names[addr] = wanted.name
	}
	return nil
}

// openPort is a bound port of either kind.
type openPort interface {
	Addr() net.Addr
	Drain(ctx context.Context)
}

// bindPorts returns the name and address of each port, as attributes for the log.
func (p *clientPorts) bindPorts() (bound []any, err error) {
	for _, wanted := range p.ports {
		if wanted.addr == settings.Off {
			continue
		}
		open, err := p.bind(wanted)
		if err != nil {
			return nil, err
		}
		p.open[wanted.name] = open
		bound = append(bound, wanted.name, open.Addr().String())
	}
	return bound, nil
}

func (p *clientPorts) bind(wanted port) (openPort, error) {
	cfg := listener.Config{
		Name:           wanted.name,
		Addr:           wanted.addr.On(p.addrs.Bind),
		MaxConns:       p.clients.MaxConnections,
		RequestTimeout: p.clients.RequestTimeout,
		WriteTimeout:   p.clients.WriteTimeout,
		Budget:         p.budget,
		Logger:         p.logger,
	}
	if p.usesTLS(wanted.name) {
		cfg.TLS = p.tls
	}
	if wanted.http {
		return listener.ListenHTTP(cfg)
	}
	return listener.Listen(cfg)
}

// serve gives the connections of the named port to handler, unless the port is off.
func (p *clientPorts) serve(name string, handler listener.Handler) {
	if open, ok := p.open[name].(*listener.Listener); ok {
		p.background(func(context.Context) error {
			open.Serve(handler)
			return nil
		})
	}
}

// serveHTTP is serve for a port that speaks HTTP. The handler must apply an httpguard.Guard.
func (p *clientPorts) serveHTTP(name string, handler http.Handler) {
	if open, ok := p.open[name].(*listener.HTTPPort); ok {
		p.background(func(context.Context) error { return open.Serve(handler) })
	}
}

// drain closes all ports together, and waits for their commands in progress until ctx ends.
func (p *clientPorts) drain(ctx context.Context) {
	var ports sync.WaitGroup
	for _, open := range p.open {
		ports.Go(func() { open.Drain(ctx) })
	}
	ports.Wait()
}
