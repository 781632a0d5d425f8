package server

import (
	"errors"
	"net"
	"os"
	"slices"
	"strings"
	"unicode"

	"trivet/cmd/trivet/settings"
	"trivet/transport/httpapi"
	"trivet/transport/httpguard"
	"trivet/transport/passwords"
)

const httpPort = "http"

type httpSettings struct {
	Token           settings.Secret `name:"http-token" placeholder:"TOKEN" help:"Token that HTTP clients must send, as a Bearer token or a Basic password. The health routes stay open."`
	TokenFile       string          `name:"http-token-file" placeholder:"FILE" help:"File that holds the HTTP token. SIGHUP reloads it."`
	SecondTokenFile string          `name:"http-second-token-file" placeholder:"FILE" help:"File with a token that is accepted too, while the token is being changed. It may be empty or missing. SIGHUP reloads it."`
	Hosts           []string        `name:"http-hosts" placeholder:"NAME" help:"Further DNS names under which HTTP clients reach this node; *.DOMAIN for all in a domain, or * for any. IP addresses, localhost, the host's name and the bound and advertised names always work."`
	Pprof           bool            `name:"pprof" help:"Serve Go's profiles under /debug/pprof/."`

	accepted *passwords.Set
}

// httpToken is the token as nodes and proxies both read it. A proxy has no second file.
func httpToken(token settings.Secret, file, secondFile string) passwordSetting {
	return passwordSetting{
		read: func() (string, error) { return token.OrFile("http-token", file) },
		check: func(token string) error {
			if token == "" || strings.ContainsFunc(token, unicode.IsControl) {
				return errors.New("the HTTP token must be one line of visible characters, or no client could send it")
			}
			return nil
		},
		secondFlag: "http-second-token", secondFile: secondFile,
	}
}

func (s *httpSettings) token() passwordSetting {
	return httpToken(s.Token, s.TokenFile, s.SecondTokenFile)
}

func (s *httpSettings) load(addrs *addressSettings) (ports []port, err error) {
	s.accepted, err = s.token().load()
	if err != nil {
		return nil, err
	}
	s.Hosts, err = settings.Hosts("http-hosts", s.Hosts)
	if err != nil {
		return nil, err
	}
	return []port{{
		name:          httpPort,
		addr:          addrs.HTTPAddr,
		http:          true,
		authenticated: s.accepted != nil,
		authSetting:   "--http-token-file",
	}}, nil
}

func (s *httpSettings) attach(p *process) error {
	guarded := slices.ContainsFunc(p.ports, func(other port) bool { return other.authenticated })
	if guarded && s.accepted == nil && p.open[httpPort] != nil {
		p.logger.Warn("the HTTP port has no token, so whoever reaches it needs none of the protocols' passwords; set --http-token-file")
	}
	s.token().reloadInto(p.lifecycle, "HTTP token", s.accepted)
	logAudit(p.node, p.logger) // even with the port off, since the protocols make records too
	p.serveHTTP(httpPort, httpapi.New(p.node, httpapi.Config{
		Tokens: s.accepted,
		Guard:  p.guard(),
		Pprof:  s.Pprof,
		Logger: p.logger,
		Jobs:   p.settings.Services.Faktory.limits(),
		Locks:  p.settings.Services.Dflockd.lockPolicy(),
		Rules:  p.settings.Services.Runners.policy,

		MemoryBudget: p.cluster.MemoryBudget,
		Backups:      p.settings.Services.Backups.status,

		Observe: p.metrics.Commands(httpPort),
		Proxies: p.proxies,
		Metrics: p.metrics.Handler(p.node),
	}))
	return nil
}

// guard knows the names under which HTTP clients may reach this node.
func (p *process) guard() httpguard.Guard {
	return httpguard.Guard{Hosts: append(p.addrs.ownHosts(), p.settings.Peers.Advertise), Listed: p.settings.Services.HTTP.Hosts}
}

// ownHosts returns the names that a node or a proxy answers to without being told.
func (s *addressSettings) ownHosts() []string {
	hostname, _ := os.Hostname() // an empty name admits nothing more
	bound, _, _ := net.SplitHostPort(string(s.HTTPAddr))
	return []string{hostname, bound, s.Bind}
}

// advertisedHTTP returns the HTTP address for member lists, or "" if the port is off.
func (p *process) advertisedHTTP() string {
	open, ok := p.open[httpPort]
	if !ok {
		return ""
	}
	host, number, _ := net.SplitHostPort(open.Addr().String())
	if ip, advertised := net.ParseIP(host), p.settings.Peers.Advertise; advertised != "" && !ip.IsLoopback() {
		host = advertised
	}
	return net.JoinHostPort(host, number)
}
