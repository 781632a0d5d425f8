package server

import (
	"fmt"
	"net"
	"strings"

	"github.com/alecthomas/kong"

	"trivet/cluster"
	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/settings"
)

// serveSettings is every setting of a node.
type serveSettings struct {
	Config   string          `placeholder:"FILE" help:"TOML file of settings. Flags and variables beat it."`
	Cluster  clusterSettings `embed:""`
	Storage  storageSettings `embed:""`
	Addrs    addressSettings `embed:"" group:"Addresses"`
	Peers    peerSettings    `embed:"" group:"Addresses"`
	Clients  clientSettings  `embed:"" group:"Client connections"`
	Services serviceSettings `embed:""`
	Stop     stopSettings    `embed:"" group:"Stopping"`
	Log      logSettings     `embed:"" group:"Logs"`
}

type serveCmd struct {
	Settings   serveSettings `embed:""`
	Supervised bool          `hidden:"" env:"-" help:"Stop when standard input ends, and so never outlive the parent."`
}

func (*serveCmd) BeforeResolve(ctx *kong.Context) error { return settings.UseFile(ctx) }

func (c *serveCmd) Run(ctx *kong.Context, version Version) error {
	p, err := prepare(ctx, &c.Settings, version)
	if err != nil {
		return err
	}
	settings.UnsetSecrets(ctx.Flags())
	return p.run(p.start, p.serveUntil, watchParent(c.Supervised))
}

// prepare checks the settings and reads the files that they name. It opens no port and writes nothing.
func prepare(ctx *kong.Context, s *serveSettings, version Version) (*process, error) {
	if err := refuseNegative(ctx.Flags()); err != nil {
		return nil, exit.With(exit.Usage, err)
	}
	p := &process{
		clientPorts: newClientPorts(&s.Addrs, &s.Clients, s.Log.logger()),
		settings:    s,
		cluster:     cluster.Config{Version: string(version)},
	}
	if err := p.load(); err != nil {
		return nil, exit.With(exit.Usage, err)
	}
	for _, warning := range s.warnings() {
		Warn(ctx, warning)
	}
	return p, nil
}

// warnings returns what looks like a mistake in settings that were loaded, but might be meant.
func (s *serveSettings) warnings() []string {
	warnings := s.joinWarnings()
	for _, service := range s.Services.all() {
		if service, ok := service.(interface{ warnings() []string }); ok {
			warnings = append(warnings, service.warnings()...)
		}
	}
	return warnings
}

// joinWarnings finds nodes to join that are named by a port which, on this node, is not for gossip.
func (s *serveSettings) joinWarnings() (warnings []string) {
	for _, seed := range s.Cluster.Join {
		_, number, _ := net.SplitHostPort(seed)
		for name, own := range map[string]settings.Address{"HTTP": s.Addrs.HTTPAddr, "Raft": s.Peers.RaftAddr} {
			if strings.HasSuffix(string(own), ":"+number) && !strings.HasSuffix(string(s.Peers.GossipAddr), ":"+number) {
				warnings = append(warnings, fmt.Sprintf("--join %s: %s is this node's %s port, but nodes join at the gossip port", seed, number, name))
			}
		}
	}
	return warnings
}

// refuseNegative checks every number and duration, since no setting has a use for a negative one.
func refuseNegative(flags []*kong.Flag) error {
	for _, flag := range flags {
		if flag.Target.CanInt() && flag.Target.Int() < 0 {
			return fmt.Errorf("--%s must not be negative", flag.Name)
		}
	}
	return nil
}

// aboveZero is for settings where cluster.Config would take a zero to mean its default.
func aboveZero[T ~int | ~int64 | ~uint64](flag string, value T) error {
	if value == 0 {
		return fmt.Errorf("--%s must be above 0", flag)
	}
	return nil
}
