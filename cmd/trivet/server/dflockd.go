package server

import (
	"cmp"
	"context"
	"errors"
	"time"

	"trivet/cmd/trivet/settings"
	"trivet/fsm/locks"
	"trivet/transport/dflockd"
	"trivet/transport/passwords"
)

const (
	dflockdPort         = "dflockd"
	dflockdReleasedPort = "dflockd-released"
	// dflockdGreetTime applies if requests have no time limit.
	dflockdGreetTime = time.Minute
	// pushShare is the part of the memory budget, one in so many, for pushes that wait for their clients.
	pushShare = 8
)

type dflockdSettings struct {
	Dialect             dflockd.Dialect `name:"dflockd-dialect" default:"spec" placeholder:"DIALECT" help:"What --dflockd-addr speaks: spec, released or branch."`
	ReleasedDialect     dflockd.Dialect `name:"dflockd-released-dialect" default:"released" placeholder:"DIALECT" help:"What --dflockd-released-addr speaks: spec, released or branch."`
	AuthToken           settings.Secret `name:"dflockd-auth-token" env:"DFLOCKD_AUTH_TOKEN" placeholder:"TOKEN" help:"Token that clients must send with auth before anything else."`
	AuthTokenFile       string          `name:"dflockd-auth-token-file" env:"DFLOCKD_AUTH_TOKEN_FILE" placeholder:"FILE" help:"File that holds the token. SIGHUP reloads it."`
	SecondAuthTokenFile string          `name:"dflockd-second-auth-token-file" placeholder:"FILE" help:"File with a token that is accepted too, while the token is being changed. It may be empty or missing. SIGHUP reloads it."`

	DefaultLease time.Duration `name:"dflockd-default-lease" default:"33s" help:"Lease of a request that names none, in whole seconds."`
	AutoRelease  bool          `name:"dflockd-auto-release" default:"true" negatable:"" help:"Release a client's locks when it disconnects. If false, they last until their leases end."`
	MaxIdle      time.Duration `name:"dflockd-max-idle" default:"60s" help:"How long a free lock key keeps its kind and limit."`

	MaxLocks         int   `name:"dflockd-max-locks" default:"0" help:"Lock keys in the cluster, idle ones too. 0 for no limit."`
	MaxWaiters       int64 `name:"dflockd-max-waiters" default:"0" help:"Waiters for one lock key. 0 for no limit."`
	MaxKeys          int   `name:"dflockd-max-keys" default:"0" help:"Counters, values, lists and barriers in the cluster. 0 for no limit."`
	MaxListLength    int64 `name:"dflockd-max-list-length" default:"0" help:"Items in one list. 0 for no limit."`
	MaxSubscriptions int   `name:"dflockd-max-subscriptions" default:"100000" help:"Listens, watches and observes of one connection. 0 for no limit."`

	accepted *passwords.Set
}

func (s *dflockdSettings) token() passwordSetting {
	return passwordSetting{
		read: func() (string, error) { return s.AuthToken.OrFile("dflockd-auth-token", s.AuthTokenFile) },
		check: func(token string) error {
			if !dflockd.FitsLine(token) {
				return errors.New("the dflockd auth token must be one line of 1 to 256 bytes, or no client could send it")
			}
			return nil
		},
		secondFlag: "dflockd-second-auth-token", secondFile: s.SecondAuthTokenFile,
	}
}

func (s *dflockdSettings) load(addrs *addressSettings) (ports []port, err error) {
	s.accepted, err = s.token().load()
	if err != nil {
		return nil, err
	}
	if s.DefaultLease < time.Second || s.DefaultLease%time.Second != 0 {
		return nil, errors.New("--dflockd-default-lease must be a whole number of seconds, at least 1s")
	}
	const authSetting = "DFLOCKD_AUTH_TOKEN or --dflockd-auth-token-file"
	return []port{
		{name: dflockdPort, addr: addrs.DflockdAddr, authenticated: s.accepted != nil, authSetting: authSetting},
		{name: dflockdReleasedPort, addr: addrs.DflockdReleasedAddr, authenticated: s.accepted != nil, authSetting: authSetting},
	}, nil
}

// lockPolicy is for every way to take a lock, whatever its protocol.
func (s *dflockdSettings) lockPolicy() locks.Policy {
	return locks.Policy{MaxLocks: s.MaxLocks, MaxWaiters: s.MaxWaiters, Linger: s.MaxIdle}
}

func (s *dflockdSettings) attach(p *process) error {
	server := dflockd.New(p.node, dflockd.Config{
		Observe:          p.metrics.Commands(dflockdPort),
		AuthTokens:       s.accepted,
		GreetTimeout:     cmp.Or(p.settings.Clients.RequestTimeout, dflockdGreetTime),
		DefaultLease:     s.DefaultLease,
		KeepGrants:       !s.AutoRelease,
		Locks:            s.lockPolicy(),
		MaxKeys:          s.MaxKeys,
		MaxListLen:       s.MaxListLength,
		MaxSubscriptions: s.MaxSubscriptions,
		MaxPushBytes:     int64(p.cluster.MemoryBudget / pushShare),
		Logger:           p.logger,
	})
	s.token().reloadInto(p.lifecycle, "dflockd auth token", s.accepted)
	p.serve(dflockdPort, server.Speaking(s.Dialect))
	p.serve(dflockdReleasedPort, server.Speaking(s.ReleasedDialect))
	p.background(func(ctx context.Context) error {
		<-ctx.Done()
		server.Close()
		return nil
	})
	return nil
}
