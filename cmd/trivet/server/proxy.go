package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/settings"
	"trivet/transport/httpguard"
	"trivet/transport/proxy"
)

// proxyGreetTime limits a client's TLS handshake if requests have no time limit.
const proxyGreetTime = time.Minute

// proxySettings is every setting of a proxy. Those that a node has too mean the same here.
type proxySettings struct {
	Config string   `placeholder:"FILE" help:"TOML file of settings. Flags and variables beat it."`
	Addr   []string `placeholder:"HOST:PORT" help:"HTTP addresses or URLs of some nodes. The proxy learns the other members from them."`
	TLSCA  string   `name:"tls-ca" placeholder:"FILE" help:"Reach the nodes over TLS, and trust the PEM certificates in this file."`
	Hosts  []string `name:"http-hosts" placeholder:"NAME" help:"Further DNS names under which HTTP clients reach this proxy, or * for any."`

	Token     settings.Secret `name:"http-token" placeholder:"TOKEN" help:"The nodes' HTTP token. A proxy needs it only for ports that the nodes have on loopback without a password."`
	TokenFile string          `name:"http-token-file" placeholder:"FILE" help:"File that holds the HTTP token."`

	Addrs   addressSettings   `embed:"" group:"Addresses"`
	Clients clientSettings    `embed:"" group:"Client connections"`
	Stop    proxyStopSettings `embed:"" group:"Stopping"`
	Log     logSettings       `embed:"" group:"Logs"`
}

type proxyStopSettings struct {
	DrainDelay   time.Duration `default:"0s" help:"How long a stopping proxy keeps serving while unready, so that its clients can finish their jobs."`
	DrainTimeout time.Duration `default:"10s" help:"How long a stopping proxy then waits for commands in progress."`
}

type proxyCmd struct {
	Settings   proxySettings `embed:""`
	Supervised bool          `hidden:"" env:"-" help:"Stop when standard input ends, and so never outlive the parent."`
}

func (*proxyCmd) BeforeResolve(ctx *kong.Context) error { return settings.UseFile(ctx) }

func (c *proxyCmd) Run(ctx *kong.Context) error {
	p, err := prepareProxy(ctx, &c.Settings)
	if err != nil {
		return err
	}
	return p.run(p.start, p.serveUntil, watchParent(c.Supervised))
}

// prepareProxy is [prepare] for a proxy.
func prepareProxy(ctx *kong.Context, s *proxySettings) (*proxyProcess, error) {
	p := &proxyProcess{clientPorts: newClientPorts(&s.Addrs, &s.Clients, s.Log.logger()), settings: s}
	if err := cmp.Or(refuseNegative(ctx.Flags()), p.load()); err != nil {
		return nil, exit.With(exit.Usage, err)
	}
	return p, nil
}

// proxyProcess is a running `trivet proxy`.
type proxyProcess struct {
	*clientPorts
	settings *proxySettings
	cfg      proxy.Config
	proxy    *proxy.Proxy
}

func (p *proxyProcess) load() (err error) {
	s := p.settings
	s.Addr = settings.Words(s.Addr)
	s.Hosts, err = settings.Hosts("http-hosts", s.Hosts)
	if err != nil {
		return err
	}
	if len(s.Addr) == 0 {
		return errors.New("--addr must name at least one node, as in --addr n1,n2,n3")
	}
	p.cfg = proxy.Config{GreetTimeout: cmp.Or(s.Clients.RequestTimeout, proxyGreetTime), Logger: p.logger}
	p.cfg.TLS, err = settings.Trusting(s.TLSCA)
	if err != nil {
		return err
	}
	token := httpToken(s.Token, s.TokenFile, "")
	p.cfg.Token, err = token.load()
	if err != nil {
		return err
	}
	token.reloadInto(p.lifecycle, "HTTP token", p.cfg.Token)
	for _, addr := range s.Addr {
		node, err := settings.NodeURL(addr, p.cfg.TLS != nil)
		if err != nil {
			return fmt.Errorf("--addr: %w", err)
		}
		if node.Path != "" {
			return fmt.Errorf("--addr: %s has a path, but a proxy must reach the nodes themselves", addr)
		}
		p.cfg.Nodes = append(p.cfg.Nodes, node)
	}
	// The nodes have the passwords, so only they can say whether a port is safe off loopback. See start.
	p.ports = []port{
		{name: faktoryPort, addr: s.Addrs.FaktoryAddr, authenticated: true},
		{name: dflockdPort, addr: s.Addrs.DflockdAddr, authenticated: true},
		{name: dflockdReleasedPort, addr: s.Addrs.DflockdReleasedAddr, authenticated: true},
		{name: ztickPort, addr: s.Addrs.ZtickAddr, authenticated: true},
		{name: httpPort, addr: s.Addrs.HTTPAddr, authenticated: true, http: true},
	}
	return cmp.Or(s.Addrs.tidy(), p.loadTLS(), p.checkPorts())
}

func (p *proxyProcess) start() error {
	bound, err := p.bindPorts()
	if err != nil {
		return err
	}
	for _, wanted := range p.ports {
		open, isOpen := p.open[wanted.name]
		if isOpen && !p.addrs.Insecure && !open.Addr().(*net.TCPAddr).IP.IsLoopback() {
			p.cfg.Exposed = append(p.cfg.Exposed, wanted.name)
		}
	}
	p.proxy = proxy.New(p.cfg)
	p.background(p.proxy.Run)
	for _, wanted := range p.ports {
		p.serve(wanted.name, p.proxy.Port(wanted.name))
	}
	p.serveHTTP(httpPort, p.proxy.HTTP(httpguard.Guard{Hosts: p.addrs.ownHosts(), Listed: p.settings.Hosts}))
	p.logger.Info("listening", bound...)
	return nil
}

// serveUntil lets the commands in progress finish. Clients keep their locks, as those of a stopping node do.
func (p *proxyProcess) serveUntil(stopping context.Context) error {
	running := context.WithoutCancel(stopping)
	taskFailed, stopTasks := p.startTasks(running)
	var drainTimeout time.Duration // none after a failure, when no command can finish
	select {
	case <-taskFailed:
	case <-stopping.Done():
		p.proxy.Retire()
		time.Sleep(p.settings.Stop.DrainDelay)
		drainTimeout = p.settings.Stop.DrainTimeout
	}
	within(running, drainTimeout, func(ctx context.Context) {
		defer context.AfterFunc(ctx, p.proxy.CutClients)()
		p.drain(ctx)
	})
	err := stopTasks()
	if errors.Is(err, proxy.ErrUnauthenticated) {
		return exit.With(exit.Usage, err)
	}
	if err == nil {
		p.logger.Info("stopped")
	}
	return err
}
